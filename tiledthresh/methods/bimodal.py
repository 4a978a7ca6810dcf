"""Whether a histogram looks like two classes at all. A global method splits anything."""

import math

import numpy as np

from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.levels import Levels
from tiledthresh.methods.variance import split

SEPARABLE = 0.76  # one Gaussian has 0.64, and an even spread 0.75
FAR = 5  # sigmas of the larger class between the means; an exponential tail has 4.6
LEAST_SHARE = 5e-4  # under this a class is dust
SAG = 0.35  # in the log of the counts, beyond their noise
FAINT = 0.02  # of the range of a quantity that runs from 0 to 1


def doubt(histogram: Histogram, limits: tuple[float, float]) -> str:
    """Why the image does not look like two classes, or nothing."""
    levels = Levels.of(histogram)
    cut, _ = split(levels)
    n, means, variances = levels.classes(np.array([0, cut + 1]), np.array([cut + 1, histogram.counts.size]))
    gap, shares = means[1] - means[0], n / levels.total
    between = shares.prod() * gap**2
    separability = between / (between + shares @ variances)
    if shares.min() < LEAST_SHARE:
        return f"all but {shares.min():.3%} of it is one class"
    if levels.whole and gap <= 4 and histogram.minimum > 8 * gap:
        return f"its darker and brighter parts differ by only {gap:.1f} levels"
    if limits == (0, 1) and not levels.whole and (step := math.ldexp(gap, histogram.exponent)) < FAINT:
        return f"its darker and brighter parts differ by only {step:.3f}"
    if separability >= SEPARABLE or gap >= FAR * math.sqrt(variances[n.argmax()]) or _sags(levels):
        return ""
    return "its histogram has one mode"


def class_gap(histogram: Histogram, share: float) -> float:
    """A share of the distance between the means of Otsu's two classes."""
    levels = Levels(histogram.counts)
    cut = split(levels)[0] + 1
    gap = levels.mean(cut, histogram.counts.size) - levels.mean(0, cut)
    with np.errstate(over="ignore"):
        return float(np.ldexp(share * gap, histogram.exponent))


def _sags(levels: Levels) -> bool:
    """Whether the bulk has a valley or a shoulder. The log of one bell or tail never sags under a chord."""
    low, high = np.searchsorted(levels.below[1:], [0.02 * levels.total, 0.98 * levels.total])
    if high - low < 8:
        return False
    counts = np.convolve(Levels(levels.counts[low : high + 1]).grouped(64).counts[:-1], np.ones(3), "valid") + 1
    heights, (a, b, at) = np.log(counts), np.ogrid[: counts.size, : counts.size, : counts.size]
    chords = heights[a] + (heights[b] - heights[a]) * (at - a) / np.maximum(b - a, 1)
    return bool(((a < at) & (at < b) & (chords - heights - 4 / np.sqrt(counts) > SAG)).any())
