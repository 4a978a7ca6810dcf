"""The compiled loops: arrays in and out, serial, without the GIL and without fastmath.

A `valid` argument is a boolean plane, or an empty array when every pixel is valid. `bounds` is the part of the
arrays to compute, as y0, y1, x0, x1. Inner loops run from zero over row slices, which lets LLVM vectorise them.
A kernel calls helpers of its own file only, as numba's disk cache does not notice changes in other files;
after editing `simd.py` or `words.py`, touch the files that use it.
"""

CoreBounds = tuple[int, int, int, int]  # y0, y1, x0, x1: the part of the arrays to compute, without the halo
