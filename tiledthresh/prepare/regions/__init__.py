"""Which pixels count: `--roi` in roi.py, `--exclude` and quality layers in exclusion.py, and `--where` in where.py.

masks.py lays a mask or polygons over an image, for those options and for a truth to score against.
"""
