"""netCDF: the classic formats by their header, and netCDF-4 through h5py."""
