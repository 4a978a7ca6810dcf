"""The CF conventions, for netCDF, Zarr and xarray alike."""
