"""Counting and binning. Bin k of exponent e holds the values in ((k - 1) 2^e, k 2^e]."""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import kernel


@kernel
def count(codes: Array, valid: Array, size: int) -> Array:
    """How often each of `size` unsigned codes occurs among the valid ones. The arrays are flat."""
    lanes = np.zeros((4, size + 16), np.uint32)  # apart, so that a run of one value does not stall on one counter
    a, b, c, d = lanes[0], lanes[1], lanes[2], lanes[3]
    if size > 256:
        c, d = a, b
    counts = np.zeros(size, np.int64)
    for start in range(0, codes.size, 2**30):
        part, ok = codes[start : start + 2**30], valid[start : start + 2**30]
        fours = part.size // 4
        if valid.size:
            for i in range(fours):
                a[part[4 * i]] += ok[4 * i]
                b[part[4 * i + 1]] += ok[4 * i + 1]
                c[part[4 * i + 2]] += ok[4 * i + 2]
                d[part[4 * i + 3]] += ok[4 * i + 3]
        else:
            for i in range(fours):
                a[part[4 * i]] += 1
                b[part[4 * i + 1]] += 1
                c[part[4 * i + 2]] += 1
                d[part[4 * i + 3]] += 1
        for i in range(4 * fours, part.size):
            if valid.size == 0 or ok[i]:
                a[part[i]] += 1
        for lane in lanes:
            for i in range(size):
                counts[i] += lane[i]
                lane[i] = 0
    return counts


@kernel
def bin_floats(values: Array, exponent: int, first: int) -> Array:
    """Each value's bin, counted from bin `first`. Invalid pixels get an arbitrary one."""
    half = -exponent // 2  # in two steps, since 2^-e itself may be out of range
    scale, rest = math.ldexp(1.0, half), math.ldexp(1.0, -exponent - half)
    origin = np.float64(first)
    codes = np.empty(values.size, np.uint16)
    for i in range(values.size):
        index = np.ceil(np.float64(values[i]) * scale * rest)
        index = 1.0 if (index == 0) & (values[i] > 0) else index  # the product underflowed
        index -= origin
        codes[i] = np.int32(index if (index >= 0) & (index <= 65535) else 0.0)
    return codes
