"""The reader of whatever GDAL opens: JPEG 2000, VRT, PNG, JPEG, and the TIFFs that tifffile cannot decode.

files.py opens local and remote files through rasterio, images.py describes them, and pixels.py reads them. geography.py
and nodata_colour.py read georeferences and no-data, and the TIFF reader uses them too.
"""
