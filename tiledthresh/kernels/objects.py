"""Measures the size, position and intensity of each component, for the table of objects.

The components come as runs of pixels, laid out as `kernels/components.py` describes.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel

EXTENTS = ("pixels", "sum_x", "sum_y", "sum_plane", "min_x", "min_y", "min_plane", "max_x", "max_y", "max_plane")
BITS = 24  # in each digit of an exact sum, so that an int64 holds the sum of 2**39 of them
DIGITS = 5  # that are kept of each sum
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
def add_digits(values: Array, firsts: Array, spans: Array, owners: Array, scales: Array, sums: Array) -> None:
    """Sum the values digit by digit, in base 2**BITS and without carry. `scales` bring the leading digit to units."""
    for row in range(firsts.size - 1):
        for run in range(firsts[row], firsts[row + 1]):
            own, scale = sums[owners[run]], scales[owners[run]]
            for value in values[row, spans[run, 0] : spans[run, 1]]:
                rest, place = value * scale, 0
                while abs(rest) > 0 and place < DIGITS:
                    digit = np.int64(rest)
                    own[place] += digit
                    rest, place = (rest - digit) * 2.0**BITS, place + 1
