"""Turns a finished mask into tables.

`mask` opens it. `areas/` counts its pixels in the `regions/` of `--by`. `objects/` numbers and measures its objects,
and hands their rows to a writer as `table_writer` describes. `outlines/` holds the writers that also trace polygons.
`patches/` lists the squares that the mask covers.
"""
