"""Putting any raster or polygons on an image's grid. Each pixel takes the value that lies at its centre.

frame.py        all that is known of where an image's pixels lie
rasters.py      `align`, which every option that takes a second image goes through
placement.py    how the rows and columns of one frame lie on another's, and planes.py the same for t and z
reprojected.py  the raster for another CRS, a rotated grid or control points, with geodesy.py for the coordinates
polygons.py     a vector file's polygons in a frame's pixels, which rasterize.py fills
"""
