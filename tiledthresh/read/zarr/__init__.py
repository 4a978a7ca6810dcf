"""Zarr 2 and 3: a bare array, OME-Zarr, or an xarray store."""
