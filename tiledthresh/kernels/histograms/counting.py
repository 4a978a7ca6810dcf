"""The loops that fill a histogram: putting floats in bins, and counting integers.

There are two counting loops. `count` is up to four times as fast on a whole block, but has large tables to clear and to
sum. `count_few` has none, and is the faster on a small frame.

Bin k of exponent e holds the values in ((k - 1) 2^e, k 2^e].
"""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import CoreBounds
from tiledthresh.kernels.compiler.jit import bare_kernel


def count(codes: Array, valid: Array, bounds: CoreBounds, size: int) -> Array:
    """Return how often each of `size` unsigned codes occurs among the valid pixels."""
    y0, y1, x0, x1 = bounds
    counts = np.zeros(size, np.int64)
    if (y1 - y0) * (x1 - x0) < size:  # clearing and summing the lanes would take longer than the counting
        count_few(codes, valid, bounds, 0, counts)
        return counts
    step = max(2**31 // (x1 - x0), 1)  # as many rows as 32-bit counters take
    for top in range(y0, y1, step):
        lanes = np.zeros((4 if size <= 256 else 2, size + 16), np.uint32)
        _count_in_lanes(codes, valid, (top, min(top + step, y1), x0, x1), lanes)
        counts += lanes[:, :size].sum(axis=0, dtype=np.int64)
    return counts


@bare_kernel
def _count_in_lanes(codes: Array, valid: Array, bounds: CoreBounds, lanes: Array) -> None:
    """Count neighbours in different rows of `lanes`, so that a run of one value does not stall on one counter."""
    y0, y1, x0, x1 = bounds
    a, b, c, d = lanes[0], lanes[1], lanes[-2], lanes[-1]
    fours = (x1 - x0) // 4
    for y in range(y0, y1):
        row = codes[y, x0:x1]
        if valid.size:
            ok = valid[y, x0:x1]
            for i in range(fours):
                a[row[4 * i]] += ok[4 * i]
                b[row[4 * i + 1]] += ok[4 * i + 1]
                c[row[4 * i + 2]] += ok[4 * i + 2]
                d[row[4 * i + 3]] += ok[4 * i + 3]
        else:
            for i in range(fours):
                a[row[4 * i]] += 1
                b[row[4 * i + 1]] += 1
                c[row[4 * i + 2]] += 1
                d[row[4 * i + 3]] += 1
        for i in range(4 * fours, row.size):
            a[row[i]] += valid.size == 0 or valid[y, x0 + i]


@bare_kernel
def value_range(values: Array, valid: Array, bounds: CoreBounds) -> tuple[int, int]:
    """Return the lowest and the highest valid pixel, for integers of up to 16 bits. There must be one."""
    (y0, y1, x0, x1), low, high = bounds, np.int32(2**16), np.int32(-(2**16))
    for y in range(y0, y1):
        row = values[y, x0:x1]
        for x in range(row.size):
            ok = valid.size == 0 or valid[y, x0 + x]
            low = np.int32(min(low, np.int32(row[x]) if ok else low))
            high = np.int32(max(high, np.int32(row[x]) if ok else high))
    return low, high  # type: ignore[return-value]


@bare_kernel
def count_few(values: Array, valid: Array, bounds: CoreBounds, low: int, counts: Array) -> None:
    """Add each valid integer to `counts`, whose first entry is for the value `low`."""
    y0, y1, x0, x1 = bounds
    for y in range(y0, y1):
        row = values[y, x0:x1]
        for x in range(row.size):
            if valid.size == 0 or valid[y, x0 + x]:
                counts[np.uint64(row[x] - low)] += 1


def bin_floats(values: Array, exponent: int, first: int) -> Array:
    """Return each value's bin, counted from bin `first`. Invalid pixels get an arbitrary one."""
    half, codes = -exponent // 2, np.empty(values.size, np.uint16)  # in two steps, since 2^-e may be out of range
    _bin_floats(values, math.ldexp(1.0, half), math.ldexp(1.0, -exponent - half), float(first), codes)
    return codes


@bare_kernel
def _bin_floats(values: Array, scale: float, rest: float, origin: float, codes: Array) -> None:
    for i in range(values.size):
        index = np.ceil(np.float64(values[i]) * scale * rest)
        index = 1.0 if (index == 0) & (values[i] > 0) else index  # the product underflowed
        index -= origin
        codes[i] = np.int32(index if (index >= 0) & (index <= 65535) else 0.0)
