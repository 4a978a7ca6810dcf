"""Window kernels whose cost grows with the window: weighted sums for `local-gaussian`, and ranks for `local-median`."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import CoreBounds
from tiledthresh.kernels.compiler.jit import kernel


@kernel
def weighted_sums(values: Array, weights: Array, bounds: CoreBounds) -> Array:
    """Apply `weights` down the columns, then along the rows. Terms are added in one order wherever a block starts."""
    (y0, y1, x0, x1), (height, width), radius = bounds, values.shape, weights.size // 2
    out, padded = np.zeros((y1 - y0, x1 - x0)), np.zeros(width + 2 * radius)
    columns = padded[radius : radius + width]
    for y in range(y0, y1):
        columns.fill(0.0)
        for other in range(max(y - radius, 0), min(y + radius + 1, height)):
            _add(columns, values[other], weights[other - y + radius])
        for step in range(weights.size):
            _add(out[y - y0], padded[x0 + step :], weights[step])
    return out


@kernel
def _add(into: Array, row: Array, weight: float) -> None:
    for x in range(into.size):
        into[x] += row[x] * weight


@kernel
def count_under(values: Array, limits: Array, radius: int, bounds: CoreBounds) -> Array:
    """Return how many pixels of each window lie under its centre's limit. `limits` is as large as `values`."""
    (y0, y1, x0, x1), (height, width) = bounds, values.shape
    out = np.zeros((y1 - y0, x1 - x0), np.int32)
    for y in range(y0, y1):
        for other in range(max(y - radius, 0), min(y + radius + 1, height)):
            for step in range(max(-radius, 1 - x1), min(radius + 1, width - x0)):
                start, stop = max(x0, -step), min(x1, width - step)
                counts, row, limit = out[y - y0, start - x0 :], values[other, start + step :], limits[y, start:]
                for x in range(stop - start):
                    counts[x] += row[x] < limit[x]
    return out
