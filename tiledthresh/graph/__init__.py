"""Building Dask graphs over an image: each block is read once, and `map_overlap` gives it its halo."""
