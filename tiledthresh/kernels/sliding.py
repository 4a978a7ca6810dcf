"""Sliding sums, minima and maxima of any type, in time that does not depend on the window.

This is van Herk's scheme: rows fall into segments as long as the window, so a window is the end of one segment
and the start of the next. Segments are counted from the image's origin and nothing is ever subtracted, so a
float sum depends on its window's pixels alone, and not on where the block starts.
"""

from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import kernel

SUM, MIN, MAX = 0, 1, 2


def slide(values: Array, radius: int, origin: tuple[int, int], operation: int, neutral: Any) -> Array:
    """Reduce each square window, clipped at the array's edge. `origin` is the array's place in the image."""
    start = np.array([neutral], values.dtype)
    for offset in origin:
        values = _transposed(_down(values, radius, offset, operation, start))
    return values


@kernel
def _merge(into: Array, row: Array, operation: int) -> None:
    if operation == SUM:
        for x in range(into.size):
            into[x] += row[x]
    elif operation == MIN:
        for x in range(into.size):
            into[x] = min(into[x], row[x])
    else:
        for x in range(into.size):
            into[x] = max(into[x], row[x])


@kernel
def _down(values: Array, radius: int, offset: int, operation: int, neutral: Array) -> Array:
    height, window = values.shape[0], 2 * radius + 1
    out = np.empty_like(values)
    running = np.full(values.shape[1], neutral[0], values.dtype)
    for y in range(height - 1, -radius - 1, -1):  # from each window's first row to its segment's end
        if (y + offset) % window == window - 1:
            running[:] = neutral[0]
        if y >= 0:
            _merge(running, values[y], operation)
        if y + radius < height:
            target = out[y + radius]
            for x in range(target.size):
                target[x] = running[x]
    running[:] = neutral[0]
    for y in range(height + radius):  # from the next segment's start to the window's last row
        if (y + offset) % window == window - 1:
            running[:] = neutral[0]
            continue
        if y < height:
            _merge(running, values[y], operation)
        if y >= radius:
            _merge(out[y - radius], running, operation)
    return out


@kernel
def _transposed(values: Array) -> Array:
    height, width = values.shape
    out = np.empty((width, height), values.dtype)
    for top in range(0, height, 8):
        part = values[top : top + 8]
        if part.shape[0] == 8:
            for x in range(width):
                target = out[x, top : top + 8]
                for y in range(8):
                    target[y] = part[y, x]
        else:
            for x in range(width):
                for y in range(part.shape[0]):
                    out[x, top + y] = part[y, x]
    return out
