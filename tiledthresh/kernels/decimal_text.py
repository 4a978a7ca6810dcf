"""Writes tables of numbers as decimal text, far faster than Python formats them.

Each function writes bytes at a position in `out`, and returns the position after them.
"""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel

DIGITS = 15  # significant digits that are written
WIDEST = DIGITS + 9  # the most characters of a number, with a sign, a point, and leading zeros or an exponent
_POWERS = np.array([10**power for power in range(20)], np.uint64)
_MINUS, _POINT, _ZERO, _E = b"-.0e"


@bare_kernel
def write_rows(table: Array, endings: Array, cuts: Array, out: Array) -> int:
    """Write a table row by row, with `endings[cuts[c] : cuts[c + 1]]` after each number of column c.

    A number that is not finite is left out.
    """
    at = 0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            if math.isfinite(table[row, column]):
                at = _write_number(table[row, column], out, at)
            for index in range(cuts[column], cuts[column + 1]):
                out[at] = endings[index]
                at += 1
    return at


@bare_kernel
def _write_number(value: float, out: Array, at: int) -> int:
    """Write a finite number, with an exponent if it is very small or very large."""
    if value < 0:
        out[at] = _MINUS
        value, at = -value, at + 1
    if value == 0 or 1e-4 <= value < 1e15:
        return _write_decimal(value, out, at)
    exponent = math.floor(math.log10(value))
    half = exponent // 2  # the whole power may be out of range
    at = _write_decimal(value / 10.0 ** float(half) / 10.0 ** float(exponent - half), out, at)
    out[at], out[at + 1] = _E, _MINUS
    return _write_integer(np.uint64(abs(exponent)), 1, out, at + (2 if exponent < 0 else 1))


@bare_kernel
def _write_decimal(value: float, out: Array, at: int) -> int:
    """Write a number that is not negative to DIGITS significant digits, without trailing zeros."""
    whole = np.uint64(value)
    if whole == value:
        return _write_integer(whole, 1, out, at)
    places = max(DIGITS - 1 - math.floor(math.log10(value)), 0)
    fraction = np.uint64((value - whole) * _POWERS[places] + 0.5)
    if fraction == _POWERS[places]:
        return _write_integer(whole + np.uint64(1), 1, out, at)
    at = _write_integer(whole, 1, out, at)
    if fraction == 0:
        return at
    out[at] = _POINT
    at = _write_integer(fraction, places, out, at + 1)
    while out[at - 1] == _ZERO:
        at -= 1
    return at


@bare_kernel
def _write_integer(value: np.uint64, width: int, out: Array, at: int) -> int:
    """Write an unsigned integer, padded with leading zeros to `width` digits."""
    while value >= _POWERS[width]:
        width += 1
    for place in range(at + width - 1, at - 1, -1):
        out[np.uint64(place)] = np.uint64(_ZERO) + value % np.uint64(10)
        value //= np.uint64(10)
    return at + width
