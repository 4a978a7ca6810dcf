"""Objects as polygons: traced in blocks, joined, placed and written."""
