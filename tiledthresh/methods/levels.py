"""A histogram as the methods see it: counts at *levels* 0, 1, 2, ..., whatever the pixels' type and scale.

A level is a bin, counted from the histogram's first. `Levels` gives the mean and variance of any range of them at once,
and the functions at the end convert between levels and pixel values.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.histograms import level_scans
from tiledthresh.measure.histogram import Histogram

FLOAT_BINS = 256  # how many groups floats are read in, unless a method is given `bins`


class Groups(NamedTuple):
    """Levels gathered into coarser bins: each one's count, and its first, last and middle level."""

    counts: Array
    starts: Array
    tops: Array
    centres: Array


class ClassStatistics(NamedTuple):
    """The number of pixels in a range of levels, and the mean and variance of their levels."""

    size: int
    mean: float
    variance: float


class Levels:
    """A histogram's counts with their running sums.

    The first and last level are occupied. A cut at level t puts the levels up to t in the lower class.
    """

    def __init__(self, counts: Array, whole: bool = True) -> None:
        """`whole` says whether each level is one integer value."""
        running = np.empty((4, counts.size + 1), np.int64)  # its rows are named below
        found = level_scans.accumulate(np.ascontiguousarray(counts, np.int64), running)
        self.counts, self.whole, self.total = counts, whole, int(running[0, -1])
        self.occupied: Array = running[3, :found]
        self.below: Array = running[0]  # the number of pixels under each level, and lastly all of them
        self.moment = self._exact(running[1], 1)  # likewise the sum of their levels
        self.squares = self._exact(running[2], 2)  # and of their squared levels
        self.best: tuple[int, tuple[Array, Array]] | None = None  # where `class_variance.otsu_cut` keeps its result

    @classmethod
    def of(cls, histogram: Histogram) -> "Levels":
        return cls(histogram.counts, histogram.integer and histogram.exponent == 0)

    def _exact(self, sums: Array, power: int) -> Array:
        """Return the running sums of a power of the levels, redone in Python's integers if they may have wrapped."""
        if self.total * self.counts.size**power < 2**63:
            return sums
        terms = self.counts.astype(object) * np.arange(self.counts.size).astype(object) ** power
        return np.concatenate([np.zeros(1, object), np.cumsum(terms)])

    def statistics(self, start: int, stop: int) -> ClassStatistics:
        """Return the size, mean and variance of the class of levels `start` to `stop` - 1; zeros if it is empty."""
        n, moment, squares = (sums.item(stop) - sums.item(start) for sums in (self.below, self.moment, self.squares))
        return ClassStatistics(n, *_mean_and_variance((n, moment, squares), float(max(n, 1)), float))

    def mean(self, start: int, stop: int) -> float:
        """Return the mean of levels `start` to `stop` - 1, which must hold a pixel."""
        return int(self.moment[stop] - self.moment[start]) / int(self.below[stop] - self.below[start])

    def classes(self, start: Array | int, stop: Array | int) -> tuple[Array, Array, Array]:
        """Return `statistics` for many classes at once, as arrays of their sizes, means and variances."""
        n, moment, squares = (
            np.atleast_1d(sums[stop] - sums[start]).astype(object) for sums in (self.below, self.moment, self.squares)
        )
        sizes = n.astype(float)
        return sizes, *_mean_and_variance((n, moment, squares), np.maximum(sizes, 1), lambda sums: sums.astype(float))

    def grouped(self, bins: int | None) -> "Groups":
        """Return at most `bins` equal groups of levels. None keeps integers apart and makes 256 groups of other types.

        Levels that the data skips by design (12 bits stored in 16, or 8 bits scaled to floats) are left out first.
        Otherwise some groups would hold more usable levels than others, and show as false peaks.
        """
        if not bins:
            bins = self.counts.size if self.whole else FLOAT_BINS
        places = self._grid_places() if self.counts.size > min(bins, FLOAT_BINS) else self.occupied
        width = -(-(int(places[-1]) + 1) // bins)
        first = np.arange(0, places[-1] + 1, width)
        last = np.minimum(first + width - 1, places[-1])
        starts, tops, centres = first, last, (first + last) / 2
        if places is not self.occupied or places[0]:
            tops = np.floor(np.interp(last, places, self.occupied) + 1e-6).astype(np.int64)
            starts, centres = np.r_[0, tops[:-1] + 1], np.interp(centres, places, self.occupied)
        return Groups(np.add.reduceat(self.counts, starts), starts, tops, centres)

    def _grid_places(self) -> Array:
        """Return the occupied levels' numbers on the even grid that they keep to, or else the levels themselves."""
        gaps = self.occupied[1:] - self.occupied[:-1]
        if self.occupied[0] == 0 and gaps.min() == 1:
            return self.occupied
        step = float(np.gcd.reduce(gaps)) if gaps.min() < 4 else gaps[gaps <= gaps.min() + 1].mean()
        steps = np.rint(gaps / step).astype(np.int64)
        # A grid whose step is not whole lies up to a level off, and more over a long gap. A few levels prove no grid.
        regular = (np.abs(gaps - steps * step) <= 1 + steps / 8).all()
        return np.r_[0, np.cumsum(steps)] if regular and steps.sum() >= 16 else self.occupied


def _mean_and_variance(sums: tuple[Any, Any, Any], divisor: Any, to_float: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Return the mean and variance from a count, a sum and a sum of squares: Python's integers, or arrays of them."""
    n, moment, squares = sums
    # The difference is taken in integers, since in floats it cancels to noise for a tight class.
    return to_float(moment) / divisor, to_float(n * squares - moment * moment) / (divisor * divisor)


def quantile_index(weights: Array, share: float) -> int:
    """Return the first index at which the running sum of the weights reaches that share of their total."""
    running = np.cumsum(weights)
    return int(running.searchsorted(share * running[-1]))


def edge_value(histogram: Histogram, level: int) -> float:
    """Return the threshold that cuts exactly above a level's bin."""
    if histogram.integer:
        return min((histogram.first + level) << histogram.exponent, histogram.maximum)
    return float(min((histogram.first + level) * Fraction(2) ** histogram.exponent, Fraction(histogram.maximum)))


def _has_small_integers(histogram: Histogram) -> bool:
    """Return whether the bins are small integers, for which floats are exact enough and beat fractions for speed."""
    return histogram.integer and histogram.exponent == 0 and abs(histogram.first) < 2**32


def _half_span(histogram: Histogram, width: Fraction) -> Fraction:
    """Return the distance from a bin's centre to the highest value in it."""
    return (width - 1) / 2 if histogram.integer else width / 2


def exact_value(histogram: Histogram, level: float) -> Fraction:
    """Return the pixel value at a fractional level, where whole levels are bins' centres."""
    width = Fraction(2) ** histogram.exponent
    return (histogram.first + Fraction(level)) * width - _half_span(histogram, width)


def centre_value(histogram: Histogram, level: float) -> float:
    """Return `exact_value` as an ordinary number, kept within the pixels' range."""
    if _has_small_integers(histogram):
        return float(min(max(histogram.first + level, histogram.minimum), histogram.maximum))
    value = min(max(exact_value(histogram, level), Fraction(histogram.minimum)), Fraction(histogram.maximum))
    return math.floor(value) if histogram.integer and abs(value) > 2**40 else float(value)


def level_of(histogram: Histogram, threshold: float) -> int:
    """Return the highest level whose centre is at or under a threshold; -1 if there is none."""
    if threshold >= histogram.maximum or threshold < histogram.minimum:
        return -1 if threshold < histogram.minimum else histogram.counts.size - 1
    if _has_small_integers(histogram):
        index = math.floor(threshold)
    else:
        width = Fraction(2) ** histogram.exponent
        index = math.floor((Fraction(threshold) + _half_span(histogram, width)) / width)
    return min(max(index - histogram.first, 0), histogram.counts.size - 2)


def lowest_best(scores: Array) -> int:
    """Return the first index of the highest score. Scores that only rounding tells apart are tied."""
    best = np.nanmax(scores)
    return int(np.argmax(scores >= best - 16 * np.finfo(scores.dtype).eps * abs(best)))
