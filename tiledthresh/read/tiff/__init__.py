"""TIFF and its relatives: BigTIFF, SVS, NDPI, QPTIFF, OME-TIFF, ImageJ and GeoTIFF."""
