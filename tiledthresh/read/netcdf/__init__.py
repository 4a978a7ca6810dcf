"""The reader of netCDF files.

classic.py lists the variables of the classic formats, and hdf5.py those of netCDF-4, both as the record in variable.py.
images.py chooses one of them, and describes it by the CF conventions.
"""
