"""Reading what a TIFF's tags and descriptions say about its pixels.

colour.py finds the colour model, calibration.py ImageJ's calibration curve, and metadata.py the pixel size and channel
names. ome.py parses the OME-XML of an image in several files.
"""
