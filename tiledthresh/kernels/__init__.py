"""The loops that numba compiles. They take and fill arrays, and run serially, without the GIL and without fastmath.

`histograms/` counts pixels, `windows/` works on the window around each pixel, and `compiler/` holds the decorators that
make a kernel. Each other file serves the one job that it is named for. All keep to these conventions:

- A `valid` argument is a boolean plane, or an empty array when every pixel is valid.
- A `bounds` argument is the part of the arrays to compute, as y0, y1, x0, x1.
- A `dark` argument inverts the mask that is returned.
- Inner loops run from zero over row slices, which lets LLVM vectorise them.
- A kernel calls helpers of its own file only, as numba's disk cache does not notice changes in other files. After
  editing `compiler/simd.py` or `compiler/bit_words.py`, touch the files that use it.
"""

CoreBounds = tuple[int, int, int, int]  # y0, y1, x0, x1: the part of the arrays to compute, without the halo
