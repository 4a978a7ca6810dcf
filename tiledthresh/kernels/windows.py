"""Window sums of integers of up to 16 bits, from an integral image that is kept one row at a time.

`columns` holds each column's sum over the window's rows, and rolls down by adding one row and removing one.
Its running sum is that row of the integral image. Sums may wrap around; their differences are still exact.
"""

from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import kernel

Bounds = tuple[int, int, int, int]


@kernel
def _add_row(values: Array, valid: Array, y: int, sign: int, power: int, columns: Array) -> None:
    if y < 0 or y >= values.shape[0]:
        return
    row = values[y]
    if valid.size:
        ok = valid[y]
        for x in range(row.size):
            term = 1 if power == 0 else np.int64(row[x]) if power == 1 else np.int64(row[x]) * row[x]
            columns[x] += (term if sign > 0 else -term) if ok[x] else 0
    elif power == 1:
        for x in range(row.size):
            columns[x] += np.int64(row[x]) if sign > 0 else -np.int64(row[x])
    else:
        for x in range(row.size):
            square = np.int64(row[x]) * row[x]
            columns[x] += square if sign > 0 else -square


@kernel
def _sums(values: Array, valid: Array, y: int, radius: int, bounds: Bounds, power: int, rows: Array) -> Array:
    """The sums of value^power over the valid pixels of row y's windows. Call it for each row in turn.

    `rows` is its memory, zeros of shape (3, width + 2 radius + 1): the columns, the integral, the result.
    """
    height, width = values.shape
    top, _, x0, x1 = bounds
    columns, integral, out = rows[0, :width], rows[1], rows[2, : x1 - x0]
    if power == 0 and valid.size == 0:
        tall = min(y + radius + 1, height) - max(y - radius, 0)
        if columns[0] != tall:
            columns[0] = tall
            for x in range(x0, x1):
                out[x - x0] = tall * (min(x + radius + 1, width) - max(x - radius, 0))
        return out
    if y == top:
        for row in range(y - radius, y + radius):
            _add_row(values, valid, row, 1, power, columns)
    else:
        _add_row(values, valid, y - radius - 1, -1, power, columns)
    _add_row(values, valid, y + radius, 1, power, columns)
    total, running = 0, integral[radius + 1 :]
    for x in range(width):
        total += columns[x]
        running[x] = total
    running[width:] = total
    before, after = integral[x0:], integral[x0 + 2 * radius + 1 :]
    for x in range(out.size):
        out[x] = after[x] - before[x]
    return out


@kernel
def bradley(values: Array, valid: Array, radius: int, bounds: Bounds, ratio: Array, dark: bool) -> Array:
    """Whether value > m - |m| ratio[0] / ratio[1], in integers. The type of `ratio` must hold the products."""
    y0, y1, x0, x1 = bounds
    whole: Any = ratio.dtype.type
    part, scale = ratio[0], ratio[1]
    rows = np.zeros((2, 3, values.shape[1] + 2 * radius + 1), ratio.dtype)
    out = np.empty((y1 - y0, x1 - x0), np.uint8)
    for y in range(y0, y1):
        counts = _sums(values, valid, y, radius, bounds, 0, rows[0])
        sums = _sums(values, valid, y, radius, bounds, 1, rows[1])
        row, target = values[y, x0:x1], out[y - y0]
        for x in range(row.size):
            excess = whole((row[x] * counts[x] - sums[x]) * scale + abs(sums[x]) * part)
            target[x] = (excess > 0) != dark
    return out


@kernel
def by_deviation(
    values: Array, valid: Array, radius: int, bounds: Bounds, weights: tuple[float, float, float], dark: bool
) -> Array:
    """Whether value > a m + b s + c m s, for the window's mean m and deviation s and weights a, b, c."""
    y0, y1, x0, x1 = bounds
    a, b, c = weights
    rows = np.zeros((3, 3, values.shape[1] + 2 * radius + 1), np.int64)
    out = np.empty((y1 - y0, x1 - x0), np.uint8)
    for y in range(y0, y1):
        counts = _sums(values, valid, y, radius, bounds, 0, rows[0])
        sums = _sums(values, valid, y, radius, bounds, 1, rows[1])
        squares = _sums(values, valid, y, radius, bounds, 2, rows[2])
        row, target = values[y, x0:x1], out[y - y0]
        for x in range(row.size):
            mean = sums[x] / counts[x]
            deviation = np.sqrt(max(squares[x] / counts[x] - mean * mean, 0.0))
            target[x] = (row[x] > a * mean + (b + c * mean) * deviation) != dark
    return out


@kernel
def mean(values: Array, valid: Array, radius: int, bounds: Bounds) -> Array:
    """The mean of each window's valid pixels; NaN if it has none."""
    y0, y1, x0, x1 = bounds
    rows = np.zeros((2, 3, values.shape[1] + 2 * radius + 1), np.int64)
    out = np.empty((y1 - y0, x1 - x0), np.float32)
    for y in range(y0, y1):
        counts = _sums(values, valid, y, radius, bounds, 0, rows[0])
        sums = _sums(values, valid, y, radius, bounds, 1, rows[1])
        target = out[y - y0]
        for x in range(target.size):
            target[x] = sums[x] / counts[x]
    return out
