"""The local methods' masks, and window means, for integers of up to 16 bits.

All use an integral image that is kept one row at a time. `columns` holds each column's sum over the window's rows, and
rolls down by adding one row and removing one. Its running sum is that row of the integral image, and a window's sum is
the difference of two entries of that. The difference is taken first, so the running sum gives the windows directly.
Wrapping on the way does no harm.

Each public function sets up the buffers for the kernel of the same name, which applies its formula to each row while
the sums are in cache. They share this file because they all call `_advance`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from tiledthresh.block import Array, Section
from tiledthresh.kernels import CoreBounds
from tiledthresh.kernels.compiler import simd
from tiledthresh.kernels.compiler.jit import bare_kernel, built

Weights = tuple[float, float, float]
Window = tuple[Array, Array, int, CoreBounds, Array, Array]  # values, validity, radius, bounds, columns and sums
WOLF, NICK, PHANSALKAR = 0, 1, 2
LANES = simd.LANES
_running_sum = built(simd.running_sum, __name__)


class Terms(NamedTuple):
    """The constants of the formulas of Wolf, Nick and Phansalkar, in the pixels' units. Each uses only some."""

    k: float
    per_range: float = 0.0  # one over the deviation's range
    lowest: float = 0.0
    p: float = 0.0
    q: float = 0.0


def _aligned_rows(values: Array, radius: int, powers: int, dtype: DTypeLike) -> Array:
    """Return a row of zeros for each power of the values, with margins, on whole cache lines."""
    length = ((values.shape[1] + 3 * radius) // 32 + 4) * 32
    raw = np.zeros(powers * length + 32, dtype)
    return raw[-raw.ctypes.data % 64 // raw.itemsize :][: powers * length].reshape(powers, length)


def _window(
    values: Array, valid: Array, radius: int, bounds: CoreBounds, powers: int, columns: DTypeLike, sums: DTypeLike
) -> Window:
    """Return the arguments of `_advance`, with buffers for the count, the sum and, if `powers` is 3, the squares."""
    return (
        values,
        valid,
        radius,
        bounds,
        _aligned_rows(values, radius, powers, columns),
        _aligned_rows(values, radius, powers, sums),
    )


def _output(bounds: CoreBounds, dtype: DTypeLike) -> Array:
    return np.empty((bounds[1] - bounds[0], bounds[3] - bounds[2]), dtype)


def bradley(values: Array, valid: Array, radius: int, bounds: CoreBounds, ratio: tuple[int, int], dark: bool) -> Array:
    """Return whether value > m - |m| ratio[0] / ratio[1], in the narrowest integers that hold the products."""
    largest = 256**values.itemsize * (2 * radius + 1) ** 2 * (ratio[1] + abs(ratio[0]))
    sums = np.int32 if largest < 2**31 else np.int64
    columns = np.uint16 if values.dtype == np.uint8 and radius <= 128 else sums
    out = _output(bounds, np.uint8)
    _bradley(_window(values, valid, radius, bounds, 2, columns, sums), out, np.array(ratio, sums), dark)
    return out


def by_deviation(values: Array, valid: Array, radius: int, bounds: CoreBounds, weights: Weights, dark: bool) -> Array:
    """Return whether value > a m + b s + c m s, for the window's mean m and deviation s and weights a, b, c."""
    _by_deviation(_with_squares(values, valid, radius, bounds), out := _output(bounds, np.uint8), weights, dark)
    return out


def by_offset(values: Array, valid: Array, radius: int, bounds: CoreBounds, offset: float, dark: bool) -> Array:
    """Return whether value > m - offset, for the window's mean m."""
    out = _output(bounds, np.uint8)
    _by_offset(_window(values, valid, radius, bounds, 2, np.int64, np.int64), out, offset, dark)
    return out


def by_formula(section: Section, radius: int, formula: int, terms: Terms, dark: bool) -> Array:
    """Return whether each value is above the threshold of the formula WOLF, NICK or PHANSALKAR."""
    window = _with_squares(section.values, section.validity, radius, section.bounds)
    _by_formula(window, out := _output(section.bounds, np.uint8), formula, terms, dark)
    return out


def largest_deviation(values: Array, valid: Array, radius: int, bounds: CoreBounds) -> float:
    """Return the largest standard deviation of a valid pixel's window; 0 if there is none."""
    _largest_variances(_with_squares(values, valid, radius, bounds), by_column := np.zeros(bounds[3] - bounds[2]))
    return float(np.sqrt(by_column.max()))


def _with_squares(values: Array, valid: Array, radius: int, bounds: CoreBounds) -> Window:
    sums = np.uint32 if values.dtype == np.uint8 and radius <= 128 else np.int64  # 257^2 x 255^2 is under 2^32
    return _window(values, valid, radius, bounds, 3, sums, sums)


def mean(values: Array, valid: Array, radius: int, bounds: CoreBounds) -> Array:
    """Return the mean of each window's valid pixels; NaN if it has none."""
    _mean(_window(values, valid, radius, bounds, 2, np.int64, np.int64), out := _output(bounds, np.float32))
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
def _advance(window: Window, y: int) -> int:
    """Bring the sums to row y; call it for each row in turn. Returns where the core's sums start."""
    values, valid, radius, (y0, _, x0, x1), all_columns, sums = window
    height, width = values.shape
    margin = (radius // LANES + 2) * 2 * LANES
    start = margin + (x0 + radius) % LANES - LANES  # so that the core's sums start on a whole vector
    for power in range(sums.shape[0]):
        padded = all_columns[power]
        columns = padded[margin:]
        if power == 0 and valid.size == 0:
            tall = min(y + radius + 1, height) - max(y - radius, 0)
            if columns[0] == tall:
                continue
            for x in range(width):
                columns[x] = tall
        else:
            for row in range(y - radius if y == y0 else y + radius, y + radius + 1):
                _roll(values, valid, row, -1 if y == y0 else y - radius - 1, power, columns)
        groups = (x1 - 1 + radius + margin - start) // LANES + 1
        _running_sum(padded[start:], padded[start - 2 * radius - 1 :], sums[power], groups)
    return (x0 + radius) // LANES * LANES + LANES


@bare_kernel
def _bradley(window: Window, out: Array, ratio: Array, dark: bool) -> None:
    values, valid, radius, (y0, y1, x0, x1), _, totals = window
    whole: Any = ratio.dtype.type
    scale, positive, negative = ratio[1], whole(ratio[1] - ratio[0]), whole(ratio[1] + ratio[0])
    # Between these, windows have the full width and one count, and the row of counts can stay out of the cache.
    left = min(-(-max(radius - x0, 0) // 64) * 64, x1 - x0)
    right = left if valid.size else max(min(values.shape[1] - radius - x0, x1 - x0) // 64 * 64, left)
    for y in range(y0, y1):
        at = _advance(window, y)
        for start, stop, even in ((0, left, False), (left, right, True), (right, x1 - x0, False)):
            counts, sums = totals[0, at + start :], totals[1, at + start :]
            row, target, weight = values[y, x0 + start : x0 + stop], out[y - y0, start:], counts[0] * scale
            for x in range(row.size):
                limit = whole(sums[x] * (positive if row.dtype.type(-1) > 0 or sums[x] >= 0 else negative))
                target[x] = (whole(row[x] * (weight if even else counts[x] * scale)) > limit) != dark


@bare_kernel
def _by_deviation(window: Window, out: Array, weights: Weights, dark: bool) -> None:
    """Fill `out` for `by_deviation`. Both sides are multiplied by n^2, which leaves no division."""
    values, _, _, (y0, y1, x0, x1), _, totals = window
    a, b, c = weights
    for y in range(y0, y1):
        at = _advance(window, y)
        counts, sums, squares, row, target = (
            totals[0, at:],
            totals[1, at:],
            totals[2, at:],
            values[y, x0:x1],
            out[y - y0],
        )
        for x in range(row.size):
            n, total = float(counts[x]), float(sums[x])
            spread = np.sqrt(max(n * squares[x] - total * total, 0.0))
            target[x] = ((row[x] * n - a * total) * n > (b * n + c * total) * spread) != dark


@bare_kernel
def _by_offset(window: Window, out: Array, offset: float, dark: bool) -> None:
    values, _, _, (y0, y1, x0, x1), _, totals = window
    for y in range(y0, y1):
        at = _advance(window, y)
        counts, sums, row, target = totals[0, at:], totals[1, at:], values[y, x0:x1], out[y - y0]
        for x in range(row.size):
            target[x] = (row[x] * counts[x] - sums[x] > -offset * counts[x]) != dark


@bare_kernel
def _mean(window: Window, out: Array) -> None:
    _, _, _, (y0, y1, _, _), _, totals = window
    for y in range(y0, y1):
        at = _advance(window, y)
        counts, sums, target = totals[0, at:], totals[1, at:], out[y - y0]
        for x in range(target.size):
            target[x] = sums[x] / counts[x]


@bare_kernel
def _decay(x: float) -> float:
    """Return exp(-x) for x >= 0, to about 1e-14, as the 64th power of a series. Unlike exp, this vectorises."""
    small, result = min(x, 40.0) / -64, 1.0
    for order in range(9, 0, -1):
        result = 1 + result * (small * (1 / order))
    for _ in range(6):
        result *= result
    return result


@bare_kernel
def _by_formula(window: Window, out: Array, formula: int, terms: Terms, dark: bool) -> None:
    """Fill `out` for `by_formula`. Both sides are multiplied by n or n^2, and each formula has its own vector loop."""
    k, per_range, lowest, p, q = terms
    values, _, _, (y0, y1, x0, x1), _, totals = window
    for y in range(y0, y1):
        at = _advance(window, y)
        counts, sums, squares = totals[0, at:], totals[1, at:], totals[2, at:]
        row, target = values[y, x0:x1], out[y - y0]
        if formula == NICK:
            for x in range(row.size):
                n = float(counts[x])
                target[x] = (row[x] * n - sums[x] > k * np.sqrt(n * squares[x])) != dark
        elif formula == WOLF:
            for x in range(row.size):
                n, total = float(counts[x]), float(sums[x])
                spread = np.sqrt(max(n * squares[x] - total * total, 0.0))
                target[x] = ((row[x] * n - total) * n > k * (spread * per_range - n) * (total - lowest * n)) != dark
        else:
            for x in range(row.size):
                n, total = float(counts[x]), float(sums[x])
                spread = np.sqrt(max(n * squares[x] - total * total, 0.0))
                height = total - lowest * n
                raised = p * _decay(q * height / n)
                target[x] = ((row[x] * n - total) * n > height * (raised * n + k * (spread * per_range - n))) != dark


@bare_kernel
def _largest_variances(window: Window, by_column: Array) -> None:
    """Keep in `by_column` the largest variance of a valid pixel's window in each column."""
    _, valid, _, (y0, y1, x0, _), _, totals = window
    for y in range(y0, y1):
        at = _advance(window, y)
        counts, sums, squares = totals[0, at:], totals[1, at:], totals[2, at:]
        for x in range(by_column.size):
            if valid.size == 0 or valid[y, x0 + x]:
                n, total = float(counts[x]), float(sums[x])
                by_column[x] = max(by_column[x], (n * squares[x] - total * total) / (n * n))
