"""A mask as a label image inside the OME-Zarr image that it was made from."""
