"""Anything that is indexed like an array: NumPy, masked, Dask and xarray arrays, and .npy files."""
