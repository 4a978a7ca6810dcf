"""The reader of a folder or glob of numbered slices, which become one stack along z.

numbering.py finds the slices and their order, images.py checks that they are alike, and pixels.py reads them.
"""
