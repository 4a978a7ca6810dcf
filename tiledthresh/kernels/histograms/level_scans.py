"""Scans over a histogram's levels: running sums, Otsu's criterion, and the search for a dip between two modes.

They are compiled because a stack may have a histogram for each of thousands of planes, and NumPy would take many short
steps for each.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel


@bare_kernel
def accumulate(counts: Array, running: Array) -> int:
    """Fill the four rows of `running`, and return how many levels are occupied.

    The first three are, for each level, the number of pixels under it, the sum of their levels and the sum of the
    squares. Those sums wrap if they are too large. The fourth lists the occupied levels.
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
    """Fill `scores` with each cut's variance between the classes, and `close` with the indices that may be the best.

    A cut is the last level of the lower class. For each level, `below` has the number of pixels under it, `lower` the
    sum of their levels, and `upper` that sum for the other pixels. Returns how many entries of `close` were filled:
    those cuts score within rounding error of the best, so the caller compares them exactly.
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
    """Return the furthest that any point lies under a chord between two others, beyond its allowance.

    The points are `heights` at equal spacing, and `allowances` has the dip that noise could explain at each.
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
