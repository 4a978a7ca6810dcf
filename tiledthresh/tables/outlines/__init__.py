"""Writes objects as polygons.

`geojson` and `geopackage` are the writers, and `features` does the work that they share. It has each block traced
(`sections`, `trace`), joins the parts of each object (`shapes`), and converts pixels to the file's coordinates
(`coordinates`, `antimeridian`). `qupath` says how QuPath is to take outlines in pixels.
"""
