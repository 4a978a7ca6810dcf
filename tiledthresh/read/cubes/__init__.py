"""Cubes: netCDF files, Zarr stores and xarray Datasets that have a variable for each band.

bands.py decides which variables are the bands, and whether a file is read as a cube at all. common_names.py gives the
bands their aliases. xarray.py opens a Dataset; the readers of netCDF and Zarr call bands.py themselves.
"""
