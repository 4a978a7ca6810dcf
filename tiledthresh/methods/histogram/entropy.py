"""The methods `entropy`, `yen`, `renyi` and `shanbhag`, which score each cut by the information in its two classes."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tiledthresh.block import Array
from tiledthresh.methods.base import MAX_SLOW_BINS, bins_param
from tiledthresh.methods.global_method import Choice, HistogramMethod, choose_best
from tiledthresh.methods.levels import Levels, lowest_best

AGREEMENT = 5  # bins within which two of Renyi's three thresholds count as agreeing


def both_sides(terms: Array) -> tuple[Array, Array]:
    """Return for each cut the sums below and above it. Neither is a difference, so a thin tail keeps its precision."""
    return np.cumsum(terms)[:-1], np.cumsum(terms[::-1])[-2::-1]


def entropies(counts: Array, order: float) -> Array:
    """Return for each cut the sum of the two classes' Renyi entropies. That of order 1 is Shannon's."""
    counts = counts.astype(np.longdouble)
    if order == 1:
        sides = zip(both_sides(counts), both_sides(counts * np.log(np.maximum(counts, 1))), strict=True)
        lower, upper = (np.log(n) - weighted / n for n, weighted in sides)
    else:
        sides = zip(both_sides(counts), both_sides(counts**order), strict=True)
        lower, upper = (np.log(n**order / powers) / (order - 1) for n, powers in sides)
    return np.asarray(lower + upper, float)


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
        return choose_best(groups, entropies(groups.counts, 1))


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
        return choose_best(groups, entropies(groups.counts, 2))


@dataclass(frozen=True)
class Renyi(HistogramMethod):
    """A weighted mean of the thresholds that maximise three of Renyi's entropies (Sahoo, Wilkins and Yeager 1997).

    Their orders are 1/2, 1 and 2; the last two give `entropy` and `yen`.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 0, 0, 9, 8, 9]), Renyi()).thresholds
    (2,)
    """

    name = "renyi"
    bins: int = bins_param(256)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        cuts = sorted(lowest_best(entropies(groups.counts, order)) for order in (0.5, 1, 2))
        low, middle, high = cuts
        under_low, under_high = (Fraction(int(groups.counts[: cut + 1].sum()), levels.total) for cut in (low, high))
        between = sum(weight * cut for weight, cut in zip(_renyi_weights(low, middle, high), cuts, strict=True))
        mean = low * under_low + (under_high - under_low) * between / 4 + high * (1 - under_high)
        return Choice((int(groups.tops[math.floor(mean)]),))


def _renyi_weights(low: int, middle: int, high: int) -> tuple[int, int, int]:
    """Return the weights of three thresholds, in quarters. One that stands apart from the others gets most."""
    lower_agree, upper_agree = middle - low <= AGREEMENT, high - middle <= AGREEMENT
    if lower_agree == upper_agree:
        return 1, 2, 1
    return (0, 1, 3) if lower_agree else (3, 1, 0)


@dataclass(frozen=True)
class Shanbhag(HistogramMethod):
    """Make the two classes' fuzzy information equal (Shanbhag 1994).

    A pixel belongs to its class by u = 1 - half the share of the class that lies farther from T.
    A class's information is the mean of -log u.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 0, 0, 9, 8, 9]), Shanbhag()).thresholds
    (2,)
    """

    name = "shanbhag"
    bins: int = bins_param(256, MAX_SLOW_BINS)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        counts = groups.counts
        gaps = [_information(counts[: cut + 1]) - _information(counts[:cut:-1]) for cut in range(counts.size - 1)]
        return choose_best(groups, -np.round(np.abs(gaps), 14))


def _information(counts: Array) -> float:
    """Return Shanbhag's fuzzy information of a class whose counts run towards the threshold."""
    counts = counts[counts > 0]
    total = counts.sum()
    return float(-(counts @ np.log1p((counts - np.cumsum(counts)) / (2 * total))) / total)
