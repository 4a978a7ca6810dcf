"""Images that are sliced like arrays, whether they are in memory or in a file.

pixels.py has `ArrayRaster`, the base class of them all, and axis_names.py decides which dimension is which axis.
memory.py opens the caller's NumPy or Dask array, xarray.py a DataArray, and npy.py a .npy file. chunked.py has what the
readers of HDF5, N5 and netCDF share.
"""
