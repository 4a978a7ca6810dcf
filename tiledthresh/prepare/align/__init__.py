"""Placing another raster, or polygons, on an image's grid."""
