"""The reader of TIFF and its relatives: BigTIFF, SVS, NDPI, QPTIFF, OME-TIFF, ImageJ and GeoTIFF.

tifffile parses the directories, and we fetch and decode the tiles ourselves so that threads can do so in parallel.

    images.py        chooses an image in a file and describes it, with the help of describe/
    ome_sets.py      does the same for an OME-TIFF that is spread over several files
    layout.py        records where each tile or strip lies
    pixels.py        fetches and decodes them
    codecs.py        decodes those that tifffile gets wrong
    stacks.py        reads many small uncompressed planes at once
    paged_array.py   reads a file whose pages are not its planes
    log.py           catches the damage that tifffile only logs
"""
