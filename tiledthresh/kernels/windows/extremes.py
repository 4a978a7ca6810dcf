"""Sliding minima and maxima of any type, in time that does not depend on the window.

This is van Herk's scheme, as in `sums.py`: a window is the end of one segment and the start of the next.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel

STRIP = 48  # how many rows are transposed at a time, so that they stay in cache


def slide(values: Array, radius: int, highest: bool, neutral: np.generic) -> Array:
    """Return the highest or lowest value of each square window, clipped at the array's edge.

    `neutral` is a value that never wins. The pass along the rows is done as one down the columns, on transposed strips
    that stay in cache.
    """
    height, width = values.shape
    out, running = np.empty(values.shape, neutral.dtype), np.empty(max(width, STRIP), neutral.dtype)
    _slide_down(values, out, running[:width], radius, highest, neutral)
    for top in range(0, height, STRIP):
        strip = out[top : top + STRIP]
        turned, reduced = np.empty((2, width, len(strip)), neutral.dtype)
        _transpose(strip, turned)
        _slide_down(turned, reduced, running[: len(strip)], radius, highest, neutral)
        _transpose(reduced, strip)
    return out


@bare_kernel
def _merge(into: Array, row: Array, highest: bool) -> None:
    """Keep in `into` the higher, or the lower, of it and `row`."""
    if highest:
        for x in range(into.size):
            into[x] = max(into[x], row[x])
    else:
        for x in range(into.size):
            into[x] = min(into[x], row[x])


@bare_kernel
def _slide_down(values: Array, out: Array, running: Array, radius: int, highest: bool, neutral: np.generic) -> None:
    """Fill `out` with the extreme of the `radius` pixels above and below each pixel, and itself."""
    height, window = values.shape[0], 2 * radius + 1
    for y in range(height - 1, -radius - 1, -1):  # from each window's first row to its segment's end
        if y == height - 1 or y % window == window - 1:
            for x in range(running.size):
                running[x] = neutral
        if y >= 0:
            _merge(running, values[y], highest)
        if y + radius < height:
            target = out[y + radius]
            for x in range(target.size):
                target[x] = running[x]
    for y in range(-1, height + radius):  # from the next segment's start to the window's last row
        if y < 0 or y % window == window - 1:
            for x in range(running.size):
                running[x] = neutral
            continue
        if y < height:
            _merge(running, values[y], highest)
        if y >= radius:
            _merge(out[y - radius], running, highest)


@bare_kernel
def _transpose(values: Array, out: Array) -> None:
    height, width = values.shape
    for top in range(0, height, 8):
        for left in range(0, width, STRIP):
            for x in range(left, min(left + STRIP, width)):
                for y in range(top, min(top + 8, height)):
                    out[np.uint64(x), np.uint64(y)] = values[np.uint64(y), np.uint64(x)]
