"""Storing a result, whole or not at all.

`table.py` finds the output that a path asks for, and `output.py` takes it from the first check to the finished file.
Tasks store a `pyramid.py` of `chunks.py` in the folder of `staging.py`. A module of `formats/` makes the file from that
pyramid, or `labels/` puts it inside an OME-Zarr image.
"""
