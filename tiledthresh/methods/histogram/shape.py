"""Methods that read the histogram's shape."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array
from tiledthresh.methods.base import bins_param
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Groups, Levels, lowest_best

MAX_SMOOTHINGS = 10_000


def best_group(groups: Groups, scores: Array) -> Choice:
    """The cut above the group with the highest score; there is a score for every group but the last."""
    return Choice((int(groups.tops[lowest_best(scores)]),), (groups.tops[:-1], scores))


def both_sides(terms: Array) -> tuple[Array, Array]:
    """For each cut, the sums below and above. Neither is a difference, so a thin tail keeps its precision."""
    return np.cumsum(terms)[:-1], np.cumsum(terms[::-1])[-2::-1]


def entropies(counts: Array, order: float) -> Array:
    """For each cut, the sum of the two classes' Renyi entropies. That of order 1 is Shannon's."""
    counts = counts.astype(np.longdouble)
    if order == 1:
        sides = zip(both_sides(counts), both_sides(counts * np.log(np.maximum(counts, 1))), strict=True)
        lower, upper = (np.log(n) - weighted / n for n, weighted in sides)
    else:
        sides = zip(both_sides(counts), both_sides(counts**order), strict=True)
        lower, upper = (np.log(n**order / powers) / (order - 1) for n, powers in sides)
    return np.asarray(lower + upper, float)


@dataclass(frozen=True)
class Valley(HistogramMethod):
    """The mode method: the minimum between two peaks (Prewitt and Mendelsohn 1966).

    The histogram is smoothed by a mean of three until no more than two peaks remain.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([1, 6, 9, 6, 2, 1, 2, 7, 9, 7, 1]), Valley()).thresholds
    (5,)
    """

    name = "valley"
    bins: int = bins_param(256)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        smooth = groups.counts.astype(float)
        for _ in range(MAX_SMOOTHINGS):
            padded = np.concatenate([smooth[:1], smooth, smooth[-1:]])
            smooth = (padded[:-2] + padded[2:] + smooth) / 3
            slopes = np.diff(smooth)
            moving = np.flatnonzero(slopes)
            rising = np.concatenate([[True], slopes[moving] > 0])
            peaks = moving[rising[:-1] & ~rising[1:]].tolist()
            if len(peaks) < 3:
                break
        else:
            raise self.failure(f"{len(peaks)} peaks remain after {MAX_SMOOTHINGS} smoothings (lower -p bins)")
        if len(peaks) == 1 and rising[-1]:  # the top end is a peak too, where saturation makes the second class
            peaks.append(smooth.size - 1)
        if len(peaks) < 2:
            raise self.failure("the histogram has a single mode")
        lowest = peaks[0] + int(np.argmin(smooth[peaks[0] : peaks[1] + 1]))
        return Choice((int(groups.tops[lowest]),), (groups.tops, smooth), converged=True)


@dataclass(frozen=True)
class Entropy(HistogramMethod):
    """Maximise the sum of the two classes' entropies (Kapur, Sahoo and Wong 1985).

    A class's entropy is -sum(p log p), with p its counts over their sum.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 0, 0, 9, 8, 9]), Entropy()).thresholds
    (2,)
    """

    name = "entropy"
    bins: int | None = bins_param(None)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        return best_group(groups, entropies(groups.counts, 1))


@dataclass(frozen=True)
class Yen(HistogramMethod):
    """Maximum correlation (Yen, Chang and Chang 1995).

    Maximise the sum over both classes of -log(sum(p^2)), with p a class's counts over their sum.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 0, 0, 9, 8, 9]), Yen()).thresholds
    (2,)
    """

    name = "yen"
    bins: int | None = bins_param(None)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        return best_group(groups, entropies(groups.counts, 2))


@dataclass(frozen=True)
class Triangle(HistogramMethod):
    """The foot of one dominant peak (Zack, Rogers and Latt 1977).

    T is the level that lies farthest under the line from the peak to the end of the longer tail.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([20, 90, 30, 6, 4, 3, 3, 2, 1]), Triangle()).thresholds
    (3,)
    """

    name = "triangle"
    bins: int | None = bins_param(None)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        counts, peak, last = groups.counts, int(groups.counts.argmax()), groups.counts.size - 1
        end, tail = (last, np.arange(peak + 1, last + 1)) if peak < last - peak else (0, np.arange(peak))
        depths = counts[peak] * np.abs(tail - end).astype(float) - abs(peak - end) * counts[tail].astype(float)
        return Choice((int(groups.tops[min(tail[depths.argmax()], last - 1)]),), (groups.tops[tail], depths))
