"""Rasters, which hand out pixels on request, and the wrappers that change what they hand out."""
