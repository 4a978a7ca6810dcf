"""Histogram methods that protocols name from ImageJ and ITK. Those that count in bins have their 256."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tiledthresh.block import Array
from tiledthresh.methods.base import bins_param
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.histogram.shape import MAX_SMOOTHINGS, best_group, both_sides, entropies
from tiledthresh.methods.levels import Levels, lowest_best

MOST_BINS = 4096  # for the methods whose time grows with the square of the bins
NEAR = 5  # bins within which two of Renyi's thresholds agree
ROUNDING = 1e-12


@dataclass(frozen=True)
class Huang(HistogramMethod):
    """Minimise the fuzziness of the two classes (Huang and Wang 1995).

    A pixel belongs to its class by u = 1 / (1 + its distance from the class's mean over the image's range).
    Its fuzziness is -u log u - (1 - u) log(1 - u).

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 0, 0, 9, 8, 9]), Huang()).thresholds
    (2,)
    """

    name = "huang"
    bins: int = bins_param(256, MOST_BINS)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        shares, at = groups.counts / levels.total, np.arange(groups.counts.size)
        below, above = np.divide(both_sides(shares * at), both_sides(shares))
        distances = (np.abs(at - np.where(at <= cut, below[cut], above[cut])) / at[-1] for cut in at[:-1])
        return best_group(groups, -np.array([shares @ _fuzziness(each) for each in distances]))


def _fuzziness(distances: Array) -> Array:
    """The entropy of a membership of 1 / (1 + distance)."""
    logs = np.log(distances, out=np.zeros_like(distances), where=distances > 0)
    return np.asarray(np.log1p(distances) - distances * logs / (1 + distances))


@dataclass(frozen=True)
class Intermodes(HistogramMethod):
    """Midway between two peaks (Prewitt and Mendelsohn 1966).

    The histogram is smoothed by a mean of three, with zeros beyond its ends, until no more than two peaks remain.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([1, 9, 2, 1, 1, 1, 2, 9, 1]), Intermodes()).thresholds
    (4,)
    """

    name = "intermodes"
    bins: int = bins_param(256, MOST_BINS)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        smooth = np.pad(groups.counts.astype(float), 1)
        for _ in range(MAX_SMOOTHINGS):
            peaks = _peaks(smooth)
            if peaks.size < 2:
                raise self.failure("the histogram has a single mode")
            if peaks.size == 2:
                return Choice((int(groups.tops[peaks.sum() // 2]),), (groups.tops, smooth[1:-1]), converged=True)
            smooth[1:-1] = (smooth[:-2] + smooth[2:] + smooth[1:-1]) / 3
        raise self.failure(f"over two peaks remain after {MAX_SMOOTHINGS} smoothings (lower -p bins)")


def _peaks(padded: Array) -> Array:
    """Their bins, not counting the zero in front. A flat top is at its first bin."""
    slopes = np.diff(padded)
    moving = np.flatnonzero(slopes)
    rising = slopes[moving] > 0
    return np.asarray(moving[:-1][rising[:-1] & ~rising[1:]])


@dataclass(frozen=True)
class Moments(HistogramMethod):
    """Preserve the first three moments in an image of two values (Tsai 1985).

    With g the skewness, the lower value has the share (1 + g / sqrt(g^2 + 4)) / 2. T is the first level to pass it.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 1, 1, 9, 8, 9]), Moments()).thresholds
    (5,)
    """

    name = "moments"

    def choose(self, levels: Levels, dark: bool) -> Choice:
        size = levels.counts.size
        shares, offsets = levels.counts / levels.total, np.arange(size) - levels.mean(0, size)
        skewness = (shares @ offsets**3) / (shares @ offsets**2) ** 1.5
        lower = (1 + skewness / math.hypot(skewness, 2)) / 2
        level = np.searchsorted(levels.below[1:] / levels.total, lower + ROUNDING)
        return Choice((int(min(level, levels.occupied[-2])),))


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
        between = sum(weight * cut for weight, cut in zip(_quarters(low, middle, high), cuts, strict=True))
        mean = low * under_low + (under_high - under_low) * between / 4 + high * (1 - under_high)
        return Choice((int(groups.tops[math.floor(mean)]),))


def _quarters(low: int, middle: int, high: int) -> tuple[int, int, int]:
    """How three thresholds divide the weight of the pixels between them. One that stands apart gets most."""
    lower_agree, upper_agree = middle - low <= NEAR, high - middle <= NEAR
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
    bins: int = bins_param(256, MOST_BINS)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        counts = groups.counts
        gaps = [_information(counts[: cut + 1]) - _information(counts[:cut:-1]) for cut in range(counts.size - 1)]
        return best_group(groups, -np.round(np.abs(gaps), 14))


def _information(counts: Array) -> float:
    """Of a class whose counts run towards the threshold."""
    counts = counts[counts > 0]
    total = counts.sum()
    return float(-(counts @ np.log1p((counts - np.cumsum(counts)) / (2 * total))) / total)
