"""The CF (Climate and Forecast) metadata conventions, shared by the readers of netCDF, Zarr and xarray.

A reader presents its arrays as the `Variable` of variables.py, and calls two modules. describe.py adds band names,
dates and a georeference to a dataset, with the help of coordinates.py, corners.py and crs.py. values.py applies fill
values, valid ranges and packing. repacked.py undoes the unpacking that xarray has already done.
"""
