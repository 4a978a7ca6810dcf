"""Averages boxes of pixels, to shrink an image for display."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import kernel


@kernel
def box_sums(values: Array, valid: Array, top: int, left: int, step: int) -> Array:
    """Return the sum and the count of the valid pixels in each `step` x `step` box.

    The array's first pixel lies `top` rows and `left` columns into the first box.
    """
    height, width = values.shape
    out = np.zeros((2, (top + height - 1) // step + 1, (left + width - 1) // step + 1))
    sums, counts = np.zeros(width), np.zeros(width, np.int32)
    for y in range(height):
        row = values[y]
        for x in range(width):
            ok = valid.size == 0 or valid[y, x]
            sums[x] += row[x] if ok else 0
            counts[x] += ok
        if (top + y + 1) % step == 0 or y == height - 1:
            for x in range(width):
                out[0, (top + y) // step, (left + x) // step] += sums[x]
                out[1, (top + y) // step, (left + x) // step] += counts[x]
            sums[:] = 0
            counts[:] = 0
    return out
