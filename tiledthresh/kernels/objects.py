"""Measures the size, position, shape and intensity of each component, for the table of objects.

The components come as runs of pixels, laid out as `kernels/components.py` describes.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel

EXTENTS = ("pixels", "sum_x", "sum_y", "sum_plane", "min_x", "min_y", "min_plane", "max_x", "max_y", "max_plane")
BITS = 24  # in each digit of an exact sum, so that an int64 holds the sum of 2**39 of them
DIGITS = 5  # that are kept of each sum
# The digits that are kept of each sum of squares. Their number is odd, so that where a leading digit is dropped, the
# place above it is dropped too: rounding can make that digit a full 2**BITS.
SQUARE_DIGITS = 7
MOMENTS = ("xx", "xy", "yy", "xz", "yz", "zz")  # the first three are those of a plane
_PIECE = 64  # pixels of a run whose moments an int64 holds, for coordinates below 2**28
_SPLITTER = 2.0**27 + 1  # Veltkamp's, which cuts a float into two halves whose products are exact
LOWEST = -40  # the place of the leading digit of the smallest values


@bare_kernel
def first_runs(owners: Array, out: Array) -> None:
    """Fill `out` with the first run of each component."""
    for run in range(owners.size - 1, -1, -1):
        out[owners[run]] = run


@bare_kernel
def add_extents(firsts: Array, spans: Array, owners: Array, height: int, out: Array) -> None:
    """Fill a row of EXTENTS for each component, in the block's own coordinates. `out` must come as zeros."""
    for row in range(firsts.size - 1):
        plane, y = divmod(row, height)
        for run in range(firsts[row], firsts[row + 1]):
            own, start, last = out[owners[run]], np.int64(spans[run, 0]), np.int64(spans[run, 1]) - 1
            if own[0] == 0:
                own[4], own[5], own[6] = start, y, plane
            length = last - start + 1
            own[0] += length
            own[1] += (start + last) * length // 2
            own[2] += y * length
            own[3] += plane * length
            own[4], own[5] = min(own[4], start), min(own[5], y)
            own[7], own[8], own[9] = max(own[7], last), max(own[8], y), plane


@bare_kernel
def add_moments(firsts: Array, spans: Array, owners: Array, left: int, ys: Array, zs: Array, out: Array) -> None:
    """Sum the products of each component's coordinates in the whole mask. `ys` and `zs` are those of the block's rows.

    `out` has the axes component, MOMENTS and digit. Each sum has two digits in base 2**BITS, without carry.
    """
    for row in range(firsts.size - 1):
        y, z = ys[row], zs[row]
        for run in range(firsts[row], firsts[row + 1]):
            own, stop = out[owners[run]], left + spans[run, 1]
            for start in range(left + spans[run, 0], stop, _PIECE):
                count = min(stop - start, _PIECE)
                steps = count * (count - 1) // 2
                x, xx = count * start + steps, (count * start + 2 * steps) * start + steps * (2 * count - 1) // 3
                moments = xx, x * y, count * y * y, x * z, count * y * z, count * z * z
                for index in range(len(own)):
                    own[index, 0] += moments[index] >> BITS
                    own[index, 1] += moments[index] & (2**BITS - 1)


@bare_kernel
def add_ranges(values: Array, firsts: Array, spans: Array, owners: Array, low: Array, high: Array, n: Array) -> None:
    """Update each component's least and greatest value, and the number `n` of its values that are not NaN."""
    for row in range(firsts.size - 1):
        for run in range(firsts[row], firsts[row + 1]):
            own = owners[run]
            for value in values[row, spans[run, 0] : spans[run, 1]]:
                if value == value:
                    low[own], high[own] = min(low[own], value), max(high[own], value)
                    n[own] += 1


@bare_kernel
def add_digits(
    values: Array, firsts: Array, spans: Array, owners: Array, scales: Array, sums: Array, squares: Array
) -> None:
    """Sum the values and their squares digit by digit, in base 2**BITS and without carry.

    `scales` bring the leading digit of the values to units. That of the squares is one place higher.
    """
    for row in range(firsts.size - 1):
        for run in range(firsts[row], firsts[row + 1]):
            own = owners[run]
            own_sums, own_squares, scale = sums[own], squares[own], scales[own]
            for stored in values[row, spans[run, 0] : spans[run, 1]]:
                value = stored * scale
                spread = value * _SPLITTER
                high = spread - (spread - value)
                low = value - high
                _add_number(value, own_sums)
                _add_number(high * high / 2.0**BITS, own_squares)
                if low != 0:
                    _add_number(2 * high * low / 2.0**BITS, own_squares)
                    _add_number(low * low / 2.0**BITS, own_squares)


@bare_kernel
def _add_number(rest: float, digits: Array) -> None:
    """Add a number's digits from the units down, as far as there are places. NaN adds nothing."""
    place = 0
    while abs(rest) > 0 and place < digits.size:
        digit = np.int64(rest)
        digits[place] += digit
        rest, place = (rest - digit) * 2.0**BITS, place + 1
