"""HDF5: plain datasets, and Imaris."""
