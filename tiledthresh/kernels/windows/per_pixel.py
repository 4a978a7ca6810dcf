"""Formulas that are applied pixel by pixel to window sums or extremes which another kernel has found."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import kernel


@kernel
def above_mean(values: Array, sums: Array, counts: Array, weights: tuple[float, float, float], dark: bool) -> Array:
    """Return Bradley's mask for floats: whether (value n - sum) a + |sum| b > |sum| c, for weights a, b and c."""
    out, (a, b, c) = np.empty(values.shape, np.uint8), weights
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            total = sums[y, x]
            out[y, x] = (
                (np.float64(values[y, x]) * counts[y, x] - total) * a + abs(total) * b > abs(total) * c
            ) != dark
    return out


@kernel
def contrast(highest: Array, lowest: Array) -> Array:
    """Return (highest - lowest) / (|highest| + |lowest|) in levels from 0 to 255, for any type."""
    out = np.empty(highest.shape, np.uint8)
    for y in range(highest.shape[0]):
        for x in range(highest.shape[1]):
            high, low = np.float64(highest[y, x]) / 2, np.float64(lowest[y, x]) / 2  # halved against overflow
            out[y, x] = np.int32(255 * ((high - low) / (abs(high) + abs(low))) if high > low else 0.0)
    return out
