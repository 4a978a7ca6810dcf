"""An image as Dask blocks: read once each, then overlapped by `map_overlap`."""
