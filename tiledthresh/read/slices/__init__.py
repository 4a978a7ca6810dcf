"""The reader of a folder or glob of numbered slices, which become one stack along z, time or channels.

numbering.py finds the slices and their order, axes.py tells what their numbers count, images.py checks that they are
alike, and pixels.py reads them.
"""
