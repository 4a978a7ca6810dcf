"""The regions that `--by` divides a mask into: polygons, labels, or the whole image.

`base` says what every kind does, and `tables/opening_regions.py` decides which kind a file is.
"""
