"""Storing a result: Zarr chunks written by the tasks, the metadata, TIFF and PNG made from them, and staging."""
