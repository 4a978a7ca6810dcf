"""The methods `mean`, `isodata` and `kmeans`, which place the threshold by the means of the classes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from tiledthresh.methods.base import classes_param
from tiledthresh.methods.class_variance import otsu_cuts
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Levels

MAX_STEPS = 10_000
TOLERANCE = 1e-4  # levels; a cut that moves no further has settled
Positions = tuple[float, ...]  # cuts, as fractional levels


def iterate(step: Callable[[Positions], Positions], cuts: Positions, tolerance: float) -> Choice:
    """Apply `step` until the cuts move no more than `tolerance` levels, or come round again."""
    seen: set[Positions] = set()
    while cuts not in seen and len(seen) < MAX_STEPS:
        seen.add(cuts)
        before, cuts = cuts, step(cuts)
        if all(abs(new - old) <= tolerance for new, old in zip(cuts, before, strict=True)):
            return Choice(cuts, converged=True)
    return Choice(cuts, converged=False)


def class_means(levels: Levels, cuts: Positions) -> list[float]:
    """Return the mean level of each class. An empty class counts as lying midway between its cuts."""
    size = levels.counts.size
    edges = [0, *(min(math.floor(cut) + 1, size - 1) for cut in cuts), size]
    return [levels.mean(a, b) if levels.below[b] > levels.below[a] else (a + b - 1) / 2 for a, b in pairwise(edges)]


def _lloyd(levels: Levels, start: Positions) -> Choice:
    """Move each cut to midway between the means of the classes beside it, until the cuts settle."""

    def step(cuts: Positions) -> Positions:
        return tuple((lower + upper) / 2 for lower, upper in pairwise(class_means(levels, cuts)))

    return iterate(step, start, TOLERANCE)


def cut_at_mean(levels: Levels) -> Positions:
    """Return one cut, at the mean of all the pixels."""
    return (levels.mean(0, levels.counts.size),)


@dataclass(frozen=True)
class Mean(HistogramMethod):
    """The mean of the valid pixels (Glasbey 1993).

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 1, 2, 7]]), Mean()).thresholds
    (2.5,)
    """

    name = "mean"

    def choose(self, levels: Levels, dark: bool) -> Choice:
        return Choice(cut_at_mean(levels))


@dataclass(frozen=True)
class Isodata(HistogramMethod):
    """Optimal iterative selection: midway between the two class means (Ridler and Calvard 1978).

    Start at the mean and set T = (m0 + m1) / 2 until it moves less than 0.0001.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 2, 4, 20]]), Isodata()).thresholds
    (11.0,)
    """

    name = "isodata"

    def choose(self, levels: Levels, dark: bool) -> Choice:
        return _lloyd(levels, cut_at_mean(levels))


@dataclass(frozen=True)
class KMeans(HistogramMethod):
    """Lloyd's iteration on the histogram, with thresholds midway between the centroids (Lloyd 1982).

    Two classes start at the mean, as isodata does. More start at Otsu's split, which is their optimum. The
    centroids are the estimate's `means`.

    >>> import numpy as np, tiledthresh as tt
    >>> found = tt.estimate(np.array([[0, 2, 10, 12, 30, 32]]), KMeans(classes=3))
    >>> found.thresholds, found.means
    ((6.0, 21.0), (1.0, 11.0, 31.0))
    """

    name = "kmeans"
    classes: int = classes_param()

    def choose(self, levels: Levels, dark: bool) -> Choice:
        return _lloyd(levels, cut_at_mean(levels) if self.classes == 2 else otsu_cuts(levels, self.classes))
