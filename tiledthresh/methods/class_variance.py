"""Otsu's search for the cuts that maximise the variance between classes. Many methods start from its result."""

from fractions import Fraction

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.histograms import level_scans
from tiledthresh.methods.levels import Levels


def otsu_cut(levels: Levels) -> tuple[int, tuple[Array, Array]]:
    """Return the best single cut, and a curve of every possible cut with its separability."""
    if levels.best is None:
        levels.best = _find_otsu_cut(levels)
    return levels.best


def _find_otsu_cut(levels: Levels) -> tuple[int, tuple[Array, Array]]:
    cuts, total, moment = levels.occupied[:-1], levels.total, int(levels.moment[-1])
    lower, upper = levels.moment, moment - levels.moment
    if lower.dtype == object:
        lower, upper = lower.astype(float), upper.astype(float)
    scores, close = np.empty(cuts.size), np.empty(cuts.size, np.int64)
    found = level_scans.score_cuts(cuts, levels.below, lower, upper, scores, close)

    def exactly(cut: int) -> Fraction:
        n, own = levels.below.item(cut + 1), levels.moment.item(cut + 1)
        return Fraction((n * moment - own * total) ** 2, n * (total - n))

    # Cuts whose scores floats cannot tell apart are compared as fractions.
    best = cuts.item(close[0]) if found == 1 else max(cuts[close[:found]].tolist(), key=exactly)
    scores /= float(total * levels.squares.item(-1) - moment**2)
    return best, (cuts, scores)


def otsu_cuts(levels: Levels, classes: int) -> tuple[int, ...]:
    """Return the best cuts into any number of classes, found exactly."""
    # Dynamic programming from the top: `best[i]` is the best score for the occupied levels from i up.
    starts = np.r_[levels.occupied, levels.counts.size]
    n = levels.below[starts].astype(np.longdouble)
    moment = levels.moment[starts].astype(np.longdouble) - n * round(levels.mean(0, levels.counts.size))
    best = (moment[-1] - moment[:-1]) ** 2 / (n[-1] - n[:-1])
    choices = []
    for remaining in range(classes - 1, 0, -1):
        best, chosen = _prepend_class(n, moment, best, 1 if remaining == 1 else best.size - 1)
        choices.append(chosen)
    cuts, start = [], 0
    for chosen in reversed(choices):
        start = chosen[start]
        cuts.append(int(starts[start - 1]))
    return tuple(cuts)


def _prepend_class(n: Array, moment: Array, rest: Array, size: int) -> tuple[Array, Array]:
    """Return, for each start i < size, the best score of a class from i to some j plus `rest[j]`, and that j.

    The best j never falls as i rises, so solving the middle i halves the search for the others. All the middles at one
    depth are solved together.
    """
    best, chosen = np.empty(size, rest.dtype), np.empty(size, np.int64)
    low, high, first, last = (np.array([value]) for value in (0, size - 1, 1, rest.size - 1))
    while low.size:
        middle = (low + high) // 2
        begin = np.maximum(first, middle + 1)
        lengths = last - begin + 1
        offsets = np.cumsum(lengths) - lengths
        i, j = np.repeat(middle, lengths), np.arange(lengths.sum()) + np.repeat(begin - offsets, lengths)
        scores = (moment[j] - moment[i]) ** 2 / (n[j] - n[i]) + rest[j]
        top = best[middle] = np.maximum.reduceat(scores, offsets)
        tied = scores >= np.repeat(top * (1 - 8 * np.finfo(rest.dtype).eps), lengths)
        at = chosen[middle] = np.minimum.reduceat(np.where(tied, j, rest.size), offsets)
        halves = np.hstack([[low, middle - 1, first, at], [middle + 1, high, at, last]])
        low, high, first, last = halves[:, halves[0] <= halves[1]]
    return best, chosen
