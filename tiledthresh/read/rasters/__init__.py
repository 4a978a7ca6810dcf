"""Rasters, which decode an image's pixels on request, and the wrappers that change what they give.

Start with raster.py, which defines `Raster`, `Request` and `Piece`. The wrappers are in decoded.py (no-data, alpha and
the colour models of colour.py), placed.py (cropping, and placing on another grid) and resampled.py. handles.py keeps
files open between tasks, and prefetch.py reads ahead from a server.
"""
