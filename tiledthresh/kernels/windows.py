"""Window sums of integers of up to 16 bits, from an integral image that is kept one row at a time.

`columns` holds each column's sum over the window's rows, and rolls down by adding one row and removing one.
Its running sum is that row of the integral image. Sums may wrap around; their differences are still exact.
"""

from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import simd
from tiledthresh.kernels.jit import bare_kernel, built

Bounds = tuple[int, int, int, int]
LANES = simd.LANES
_running_sum = built(simd.running_sum, __name__)


def _memory(values: Array, radius: int, bounds: Bounds, powers: int, sums: Any, result: Any) -> tuple[Array, Array]:
    """For each power of the values its columns and its integral, on whole cache lines; and the output."""
    length = -(-(values.shape[1] + 2 * (radius + LANES) + 1) // LANES) * LANES
    raw = np.zeros(powers * 2 * length + LANES, sums)
    rows = raw[-raw.ctypes.data % 64 // raw.itemsize :][: powers * 2 * length].reshape(powers, 2, length)
    return rows, np.empty((bounds[1] - bounds[0], bounds[3] - bounds[2]), result)


def bradley(values: Array, valid: Array, radius: int, bounds: Bounds, ratio: tuple[int, int], dark: bool) -> Array:
    """Whether value > m - |m| ratio[0] / ratio[1], in integers."""
    largest = 256**values.itemsize * (2 * radius + 1) ** 2 * (ratio[1] + abs(ratio[0]))
    rows, out = _memory(values, radius, bounds, 2, np.int32 if largest < 2**31 else np.int64, np.uint8)
    _bradley(values, valid, radius, bounds, rows, out, np.array(ratio, rows.dtype), dark)
    return out


def by_deviation(
    values: Array, valid: Array, radius: int, bounds: Bounds, weights: tuple[float, float, float], dark: bool
) -> Array:
    """Whether value > a m + b s + c m s, for the window's mean m and deviation s and weights a, b, c."""
    fits = values.dtype == np.uint8 and radius <= 128  # then a window's squares sum to under 2^32
    rows, out = _memory(values, radius, bounds, 3, np.uint32 if fits else np.int64, np.uint8)
    _by_deviation(values, valid, radius, bounds, rows, out, weights, dark)
    return out


def mean(values: Array, valid: Array, radius: int, bounds: Bounds) -> Array:
    """The mean of each window's valid pixels; NaN if it has none."""
    rows, out = _memory(values, radius, bounds, 2, np.int64, np.float32)
    _mean(values, valid, radius, bounds, rows, out)
    return out


@bare_kernel
def _roll(values: Array, valid: Array, entering: int, leaving: int, power: int, columns: Array) -> None:
    """Add one row's values to the power `power`, and take another's away. A row outside the array is nothing."""
    height, width = values.shape
    if valid.size == 0 and leaving >= 0 and entering < height and power == 1:
        new, old = values[entering], values[leaving]
        for x in range(width):
            columns[x] += np.int64(new[x]) - np.int64(old[x])
        return
    for y, sign in ((entering, 1), (leaving, -1)):
        if 0 <= y < height:
            row = values[y]
            for x in range(width):
                value = np.int64(row[x])
                term = 1 if power == 0 else value if power == 1 else value * value
                columns[x] += (term if sign > 0 else -term) if valid.size == 0 or valid[y, x] else 0


@bare_kernel
def _advance(values: Array, valid: Array, y: int, radius: int, bounds: Bounds, rows: Array) -> int:
    """Bring the integrals to row y; call it for each row in turn. Returns where the core's first window starts.

    A window's sum of a power is then `integral[start + x + 2 radius + 1] - integral[start + x]`.
    """
    height, width = values.shape
    origin = (radius // LANES + 1) * LANES  # zeros before it stand for the columns left of the array
    for power in range(rows.shape[0]):
        columns, integral = rows[power, 0], rows[power, 1]
        if power == 0 and valid.size == 0:
            tall = min(y + radius + 1, height) - max(y - radius, 0)
            if columns[0] == tall:
                continue
            for x in range(width):
                columns[x] = tall
        else:
            for row in range(y - radius if y == bounds[0] else y + radius, y + radius + 1):
                _roll(values, valid, row, -1 if y == bounds[0] else y - radius - 1, power, columns)
        _running_sum(columns, integral, origin, (width + radius) // LANES + 1)
    return origin + bounds[2] - radius - 1


@bare_kernel
def _bradley(
    values: Array, valid: Array, radius: int, bounds: Bounds, rows: Array, out: Array, ratio: Array, dark: bool
) -> None:
    y0, y1, x0, x1 = bounds
    whole: Any = ratio.dtype.type
    part, scale = ratio[0], ratio[1]
    for y in range(y0, y1):
        a = _advance(values, valid, y, radius, bounds, rows)
        b = a + 2 * radius + 1
        n0, n1, s0, s1 = rows[0, 1, a:], rows[0, 1, b:], rows[1, 1, a:], rows[1, 1, b:]
        row, target = values[y, x0:x1], out[y - y0]
        for x in range(row.size):
            total = whole(s1[x] - s0[x])
            excess = whole((row[x] * (n1[x] - n0[x]) - total) * scale + abs(total) * part)
            target[x] = (excess > whole(0)) != dark


@bare_kernel
def _by_deviation(
    values: Array,
    valid: Array,
    radius: int,
    bounds: Bounds,
    rows: Array,
    out: Array,
    weights: tuple[float, float, float],
    dark: bool,
) -> None:
    """Both sides are multiplied by n^2, which leaves no division."""
    y0, y1, x0, x1 = bounds
    whole: Any = rows.dtype.type
    for y in range(y0, y1):
        a = _advance(values, valid, y, radius, bounds, rows)
        b = a + 2 * radius + 1
        n0, n1, s0, s1 = rows[0, 1, a:], rows[0, 1, b:], rows[1, 1, a:], rows[1, 1, b:]
        q0, q1, row, target = rows[2, 1, a:], rows[2, 1, b:], values[y, x0:x1], out[y - y0]
        for x in range(row.size):
            n, total, squares = float(whole(n1[x] - n0[x])), float(whole(s1[x] - s0[x])), float(whole(q1[x] - q0[x]))
            spread = np.sqrt(max(n * squares - total * total, 0.0))
            target[x] = ((row[x] * n - weights[0] * total) * n > (weights[1] * n + weights[2] * total) * spread) != dark


@bare_kernel
def _mean(values: Array, valid: Array, radius: int, bounds: Bounds, rows: Array, out: Array) -> None:
    for y in range(bounds[0], bounds[1]):
        a = _advance(values, valid, y, radius, bounds, rows)
        b = a + 2 * radius + 1
        n0, n1, s0, s1, target = rows[0, 1, a:], rows[0, 1, b:], rows[1, 1, a:], rows[1, 1, b:], out[y - bounds[0]]
        for x in range(target.size):
            target[x] = (s1[x] - s0[x]) / (n1[x] - n0[x])
