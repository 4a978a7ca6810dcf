"""Numbers as decimal text. Each function writes at a position in `out`, and returns the position after it."""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel

DIGITS = 15  # significant ones
WIDEST = DIGITS + 9  # with a sign, a point, and leading zeros or an exponent
_POWERS = np.array([10**power for power in range(20)], np.uint64)
_MINUS, _POINT, _ZERO, _E = b"-.0e"


@bare_kernel
def write_rows(table: Array, endings: Array, cuts: Array, out: Array) -> int:
    """Each number of column c is followed by `endings[cuts[c] : cuts[c + 1]]`. One that is not finite is left out."""
    at = 0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            if math.isfinite(table[row, column]):
                at = _number(table[row, column], out, at)
            for index in range(cuts[column], cuts[column + 1]):
                out[at] = endings[index]
                at += 1
    return at


@bare_kernel
def _number(value: float, out: Array, at: int) -> int:
    if value < 0:
        out[at] = _MINUS
        value, at = -value, at + 1
    if value == 0 or 1e-4 <= value < 1e15:
        return _decimal(value, out, at)
    exponent = math.floor(math.log10(value))
    half = exponent // 2  # the whole power may be out of range
    at = _decimal(value / 10.0 ** float(half) / 10.0 ** float(exponent - half), out, at)
    out[at], out[at + 1] = _E, _MINUS
    return _whole(np.uint64(abs(exponent)), 1, out, at + (2 if exponent < 0 else 1))


@bare_kernel
def _decimal(value: float, out: Array, at: int) -> int:
    whole = np.uint64(value)
    if whole == value:
        return _whole(whole, 1, out, at)
    places = max(DIGITS - 1 - math.floor(math.log10(value)), 0)
    fraction = np.uint64((value - whole) * _POWERS[places] + 0.5)
    if fraction == _POWERS[places]:
        return _whole(whole + np.uint64(1), 1, out, at)
    at = _whole(whole, 1, out, at)
    if fraction == 0:
        return at
    out[at] = _POINT
    at = _whole(fraction, places, out, at + 1)
    while out[at - 1] == _ZERO:
        at -= 1
    return at


@bare_kernel
def _whole(value: np.uint64, width: int, out: Array, at: int) -> int:
    """With leading zeros, up to `width`."""
    while value >= _POWERS[width]:
        width += 1
    for place in range(at + width - 1, at - 1, -1):
        out[np.uint64(place)] = np.uint64(_ZERO) + value % np.uint64(10)
        value //= np.uint64(10)
    return at + width
