"""What is measured in each block, in forms that merge exactly and in any order into one result for the image.

`merging.py` says how such statistics merge and are stored, and `groups.py` which planes share one. The main statistic
is in `histogram.py`, and `profile.py` gathers it in the first pass. `windows.py` and `cells.py` measure the window
around each pixel and the cells of a grid, for the methods that need those.
"""
