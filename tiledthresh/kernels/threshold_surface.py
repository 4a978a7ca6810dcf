"""Kernels for the method `chow-kaneko`, which has a grid of thresholds with one for each cell.

One fills the cells that have no threshold, and the other compares pixels with the surface interpolated from the grid.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import kernel


@kernel
def fill(grid: Array) -> None:
    """Replace NaNs in waves: each takes the mean of its 4-neighbours that were known before its wave."""
    height, width = grid.shape
    flat = grid.reshape(-1)
    queue = np.empty(flat.size, np.uint32)
    state = np.zeros(flat.size, np.uint8)  # 0 unknown, 1 queued, 2 known
    start = end = 0
    for i in range(flat.size):
        if not np.isnan(flat[i]):
            state[i], queue[end] = 1, i
            end += 1
    while start < end:
        wave = queue[start:end]
        start = end
        for i in wave:
            y, x = divmod(np.int64(i), width)
            total, known = 0.0, 0
            for ny, nx in ((y - 1, x), (y, x - 1), (y, x + 1), (y + 1, x)):
                if 0 <= ny < height and 0 <= nx < width:
                    other = ny * width + nx
                    if state[other] == 2:
                        total, known = total + flat[other] / 4, known + 1
                    elif state[other] == 0:
                        state[other], queue[end] = 1, other
                        end += 1
            if known:
                flat[i] = total / known * 4
        for i in wave:
            state[i] = 2


@kernel
def above_surface(
    values: Array, grid: Array, rows: Array, down: Array, columns: Array, across: Array, dark: bool
) -> Array:
    """Return the mask of the pixels above the bilinear surface through `grid`.

    Row y lies `down[y]` of the way from the grid's row `rows[y]` to the next. `columns` and `across` do the same for x.
    """
    height, width = values.shape
    out = np.empty((height, width), np.uint8)
    upper, lower = np.empty(width), np.empty(width)
    for y in range(height):
        if y == 0 or rows[y] != rows[y - 1]:
            first, second = grid[rows[y]], grid[min(rows[y] + 1, grid.shape[0] - 1)]
            for x in range(width):
                j, k = columns[x], min(columns[x] + 1, grid.shape[1] - 1)
                upper[x] = first[j] + (first[k] - first[j]) * across[x]
                lower[x] = second[j] + (second[k] - second[j]) * across[x]
        row, target, share = values[y], out[y], down[y]
        for x in range(width):
            target[x] = (row[x] > upper[x] + (lower[x] - upper[x]) * share) != dark
    return out
