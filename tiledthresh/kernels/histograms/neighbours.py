"""Fills the tables of `methods/neighbourhood`, which count by level what lies around each pixel.

`codes` are the pixels' levels, as unsigned integers. A pixel's neighbours are the four beside it.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import CoreBounds
from tiledthresh.kernels.compiler.jit import kernel


@kernel
def _neighbour(codes: Array, valid: Array, y: int, dy: int, dx: int, bounds: CoreBounds, out: Array) -> None:
    """Fill `out` with the neighbour at (dy, dx) of each pixel in row y; or with the pixel, if that is invalid.

    A neighbour beyond the array counts as invalid.
    """
    _, _, x0, x1 = bounds
    centre = codes[y, x0:x1]
    for x in range(centre.size):
        out[x] = centre[x]
    if 0 <= y + dy < codes.shape[0]:
        start, stop = max(x0 + dx, 0), min(x1 + dx, codes.shape[1])
        other, target = codes[y + dy, start:stop], out[start - dx - x0 :]
        if valid.size:
            ok = valid[y + dy, start:stop]
            for x in range(other.size):
                target[x] = other[x] if ok[x] else target[x]
        else:
            for x in range(other.size):
                target[x] = other[x]


@kernel
def _around(codes: Array, valid: Array, y: int, bounds: CoreBounds, rows: Array) -> None:
    """Fill `rows` with the neighbours above, below, left and right, and with 1 where the centre is valid."""
    for index in range(4):
        _neighbour(codes, valid, y, (-1, 1, 0, 0)[index], (0, 0, -1, 1)[index], bounds, rows[index])
    weights = rows[4]
    for x in range(weights.size):
        weights[x] = valid.size == 0 or valid[y, bounds[2] + x]


@kernel
def _magnitudes(centre: Array, rows: Array, laplacian: bool) -> Array:
    """Return the magnitude of the Laplacian, or else of the gradient, along a row that `_around` has prepared."""
    above, below, left, right, out = rows[0], rows[1], rows[2], rows[3], rows[5]
    for x in range(centre.size):
        if laplacian:
            out[x] = abs(above[x] + below[x] + left[x] + right[x] - 4 * np.int32(centre[x]))
        else:
            out[x] = abs(right[x] - left[x]) + abs(below[x] - above[x])
    return out


@kernel
def count_edges(
    codes: Array, valid: Array, bounds: CoreBounds, laplacian: bool, least: int, steps: tuple[int, int], size: int
) -> Array:
    """Return a table of the pixels whose magnitude is at least `least`, at steps[0] x magnitude + steps[1] x code."""
    y0, y1, x0, x1 = bounds
    rows, table = np.empty((6, x1 - x0), np.int32), np.zeros(size, np.int64)
    for y in range(y0, y1):
        _around(codes, valid, y, bounds, rows)
        centre, weights = codes[y, x0:x1], rows[4]
        places = _magnitudes(centre, rows, laplacian)
        for x in range(centre.size):
            weights[x] &= places[x] >= least
            places[x] = (steps[0] * places[x] + steps[1] * centre[x]) * weights[x]
        for x in range(centre.size):
            if weights[x]:
                table[np.uint32(places[x])] += 1
    return table


@kernel
def sum_gradients(codes: Array, valid: Array, bounds: CoreBounds, size: int) -> Array:
    """Return, for each level, the sum of the gradients of its pixels."""
    y0, y1, x0, x1 = bounds
    rows, table = np.empty((6, x1 - x0), np.int32), np.zeros(size, np.int64)
    for y in range(y0, y1):
        _around(codes, valid, y, bounds, rows)
        centre, weights = codes[y, x0:x1], rows[4]
        gradients = _magnitudes(centre, rows, False)
        for x in range(centre.size):
            if weights[x]:
                table[centre[x]] += gradients[x]
    return table


@kernel
def count_busy(codes: Array, valid: Array, bounds: CoreBounds, size: int) -> Array:
    """Return a table whose running sum at t counts the pixels that a cut at t parts from a neighbour.

    Those are the pixels with min <= t < max over themselves and their neighbours.
    """
    y0, y1, x0, x1 = bounds
    rows, table = np.empty((5, x1 - x0), np.int32), np.zeros(size, np.int64)
    for y in range(y0, y1):
        _around(codes, valid, y, bounds, rows)
        centre, low, high, left, right, weights = codes[y, x0:x1], rows[0], rows[1], rows[2], rows[3], rows[4]
        for x in range(centre.size):
            five = (np.int32(centre[x]), low[x], high[x], left[x], right[x])
            low[x], high[x] = min(five) * weights[x], max(five) * weights[x]
        for x in range(centre.size):
            if low[x] != high[x]:
                table[np.uint32(low[x])] += 1
                table[np.uint32(high[x])] -= 1
    return table


@kernel
def count_pairs(codes: Array, valid: Array, bounds: CoreBounds, size: int) -> Array:
    """Over the pairs of neighbours that differ, count the lower code, the higher code, and their sum.

    The rows of the result are those three, the last in two halves.
    """
    y0, y1, x0, x1 = bounds
    rows, table = np.empty((2, x1 - x0), np.int32), np.zeros(4 * size, np.int64)
    lows, highs, sums = table[:size], table[size : 2 * size], table[2 * size :]
    for y in range(y0, y1):
        centre = codes[y, x0:x1]
        for index in range(2):
            other = rows[index]
            _neighbour(codes, valid, y, index, 1 - index, bounds, other)
            for x in range(centre.size):
                a, b = np.int32(centre[x]), other[x]
                if a != b and (valid.size == 0 or valid[y, x0 + x]):
                    lows[np.uint32(min(a, b))] += 1
                    highs[np.uint32(max(a, b))] += 1
                    sums[np.uint32(a + b)] += 1
    return table.reshape(4, size)
