"""Turns a finished mask into tables.

`mask` opens it. `objects/` numbers and measures its objects, and hands their rows to a writer as `table_writer`
describes. `outlines/` holds the writers that also trace polygons. `patches/` lists the squares that the mask covers.
"""
