"""Reading what a TIFF's tags and descriptions say about its pixels.

colour.py finds the colour model, calibration.py ImageJ's calibration curve, and metadata.py the pixel size and channel
names, with metamorph.py for MetaMorph's. ome.py parses the OME-XML of an image in several files, and ancillary.py tells
images from their labels and thumbnails.
"""
