"""Dropping small objects and filling small holes, exactly, across any number of blocks.

A first pass labels each block and reports only its pieces: the components that are small within the block
and touch its sides. Those are joined across the seams, and a second pass labels each block again and flips
what stayed small.
"""
