"""A histogram as the methods see it: counts at levels 0, 1, 2, ..., whatever the pixels' type and scale."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.measure.histogram import Histogram


class Groups(NamedTuple):
    """Coarser bins: their counts, and each one's first, last and middle level."""

    counts: Array
    starts: Array
    tops: Array
    centres: Array


@dataclass(frozen=True, eq=False)
class Levels:
    """The first and last level are occupied. A cut at level t puts levels up to t in the lower class."""

    counts: Array
    whole: bool = True  # whether each level is one integer value

    @classmethod
    def of(cls, histogram: Histogram) -> "Levels":
        return cls(histogram.counts, histogram.integer and histogram.exponent == 0)

    @cached_property
    def occupied(self) -> Array:
        return np.flatnonzero(self.counts)

    @cached_property
    def below(self) -> Array:
        """The number of pixels under each level, and lastly all of them."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def moment(self) -> Array:
        """Likewise the sum of their levels."""
        return self._running(1)

    @cached_property
    def squares(self) -> Array:
        """Likewise the sum of their squared levels."""
        return self._running(2)

    @property
    def total(self) -> int:
        return int(self.below[-1])

    def _running(self, power: int) -> Array:
        kind = np.int64 if self.total * self.counts.size**power < 2**63 else object
        terms = self.counts.astype(kind) * np.arange(self.counts.size).astype(kind) ** power
        return np.concatenate([np.zeros(1, kind), np.cumsum(terms)])

    def mean(self, start: int, stop: int) -> float:
        """The mean of levels `start` to `stop` - 1."""
        return int(self.moment[stop] - self.moment[start]) / int(self.below[stop] - self.below[start])

    def classes(self, start: Array | int, stop: Array | int) -> tuple[Array, Array, Array]:
        """The pixel counts, means and variances of levels `start` to `stop` - 1; zeros for an empty class.

        The variance is formed in Python's integers: in floats it cancels to noise for a tight class.
        """
        n, moment, squares = (
            np.atleast_1d(sums[stop] - sums[start]).astype(object) for sums in (self.below, self.moment, self.squares)
        )
        size = np.maximum(n.astype(float), 1)
        return (
            n.astype(float),
            moment.astype(float) / size,
            (n * squares - moment * moment).astype(float) / size**2,
        )

    def grouped(self, bins: int | None) -> "Groups":
        """At most `bins` equal groups of levels. None keeps integers apart and makes 256 groups of other types.

        Levels that the data skips by design (12 bits stored in 16, or 8 bits scaled to floats) are left out
        first. Otherwise some groups would hold more usable levels than others, and show as false peaks.
        """
        if not bins:
            bins = self.counts.size if self.whole else 256
        places = self._places() if self.counts.size > min(bins, 256) else self.occupied
        width = -(-(int(places[-1]) + 1) // bins)
        first = np.arange(0, places[-1] + 1, width)
        last = np.minimum(first + width - 1, places[-1])
        tops = np.floor(np.interp(last, places, self.occupied) + 1e-6).astype(np.int64)
        starts, centres = np.r_[0, tops[:-1] + 1], np.interp((first + last) / 2, places, self.occupied)
        return Groups(np.add.reduceat(self.counts, starts), starts, tops, centres)

    def _places(self) -> Array:
        """The occupied levels' numbers on the even grid that they keep to, if there is one."""
        gaps = np.diff(self.occupied)
        step = float(np.gcd.reduce(gaps)) if gaps.min() < 4 else gaps[gaps <= gaps.min() + 1].mean()
        steps = np.rint(gaps / step).astype(np.int64)
        regular = (np.abs(gaps - steps * step) <= 1 + steps / 8).all()
        return np.r_[0, np.cumsum(steps)] if regular and steps.sum() >= 16 else self.occupied


def edge_value(histogram: Histogram, level: int) -> float:
    """The threshold that cuts exactly above a level's bin."""
    if histogram.integer:
        return min((histogram.first + level) << histogram.exponent, histogram.maximum)
    return float(min((histogram.first + level) * Fraction(2) ** histogram.exponent, Fraction(histogram.maximum)))


def _half_span(histogram: Histogram, width: Fraction) -> Fraction:
    """From a bin's centre to the highest value in it."""
    return (width - 1) / 2 if histogram.integer else width / 2


def exact_value(histogram: Histogram, level: float) -> Fraction:
    """The pixel value at a fractional level, where whole levels are bins' centres."""
    width = Fraction(2) ** histogram.exponent
    return (histogram.first + Fraction(level)) * width - _half_span(histogram, width)


def centre_value(histogram: Histogram, level: float) -> float:
    """The same as an ordinary number, within the pixels' range."""
    value = min(max(exact_value(histogram, level), Fraction(histogram.minimum)), Fraction(histogram.maximum))
    return math.floor(value) if histogram.integer and abs(value) > 2**40 else float(value)


def level_of(histogram: Histogram, threshold: float) -> int:
    """The highest level whose centre is at or under a threshold; -1 if there is none."""
    if threshold >= histogram.maximum or threshold < histogram.minimum:
        return -1 if threshold < histogram.minimum else histogram.counts.size - 1
    width = Fraction(2) ** histogram.exponent
    level = math.floor((Fraction(threshold) + _half_span(histogram, width)) / width) - histogram.first
    return min(max(level, 0), histogram.counts.size - 2)


def lowest_best(scores: Array) -> int:
    """The first index of the highest score. Scores that only rounding tells apart are tied."""
    best = np.nanmax(scores)
    return int(np.argmax(scores >= best - 16 * np.finfo(scores.dtype).eps * abs(best)))
