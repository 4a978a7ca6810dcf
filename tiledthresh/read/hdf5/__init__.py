"""The reader of HDF5 files: plain datasets, and Imaris images.

images.py chooses a dataset and describes it with the help of attributes.py, or hands the file on to imaris.py, the
netCDF reader or GDAL. files.py opens a file and reads its chunks, which filters.py decompresses.
"""
