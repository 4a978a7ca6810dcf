"""Loops over a histogram's levels, where NumPy would take many short steps for each of a stack's many planes."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel


@bare_kernel
def accumulate(counts: Array, running: Array) -> int:
    """Fill the rows of `running`: the pixels under each level, the sums of their levels and squares; occupied levels.

    Returns how many levels are occupied. The sums wrap if they are too large.
    """
    below, moments, squares, occupied = running[0], running[1], running[2], running[3]
    n = moment = square = found = np.uint64(0)
    below[0] = moments[0] = squares[0] = 0
    for level in range(counts.size):
        count, at = np.uint64(counts[level]), np.uint64(level)
        n, moment, square = n + count, moment + count * at, square + count * at * at
        below[level + 1], moments[level + 1], squares[level + 1], occupied[found] = n, moment, square, level
        found += np.uint64(count != 0)
    return found  # type: ignore[return-value]


@bare_kernel
def score_cuts(cuts: Array, below: Array, lower: Array, upper: Array, scores: Array, close: Array) -> int:
    """The variance between the classes for each cut. Put in `close` the indices of those that may be the best.

    `lower` has the sum of the levels under each one, and `upper` that of the rest. Returns how many are close.
    """
    total, best, found = below[-1], 0.0, 0
    for i in range(cuts.size):
        at = np.uint64(cuts[i] + 1)
        n, rest = float(below[at]), float(total - below[at])
        scores[i] = n * rest * (upper[at] / rest - lower[at] / n) ** 2
        best = scores[i] if scores[i] > best else best
    for i in range(cuts.size):
        if scores[i] >= best * (1 - 1e-10):
            close[found], found = i, found + 1
    return found


@bare_kernel
def deepest_sag(heights: Array, allowances: Array) -> float:
    """How far a point lies under a chord between two others, beyond its allowance, at the most.

    The highest chords form the upper hull, which is walked by taking the steepest way on from each corner.
    """
    deepest, corner = -np.inf, 0
    while corner < heights.size - 1:
        steepest, end = -np.inf, corner + 1
        for other in range(corner + 1, heights.size):
            slope = (heights[other] - heights[corner]) / (other - corner)
            if slope >= steepest:
                steepest, end = slope, other
        for at in range(corner + 1, end):
            deepest = max(deepest, heights[corner] + steepest * (at - corner) - heights[at] - allowances[at])
        corner = end
    return deepest
