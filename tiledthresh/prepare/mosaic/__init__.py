"""`--mosaic`: several scenes as one image, in which the first valid pixel wins.

image.py     `Mosaic`, which opens the scenes that read/finding/scenes.py has found, and describes the whole
layout.py    the mosaic's grid, and where each scene lies on it
matching.py  which of a scene's bands stands for each of the first scene's
raster.py    reads the pixels
"""
