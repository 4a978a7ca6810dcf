"""Whether a histogram looks like two classes at all. A global method splits anything."""

import math

import numpy as np

from tiledthresh.kernels.histograms import level_scans
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.class_variance import split
from tiledthresh.methods.levels import Levels

SEPARABLE = 0.76  # one Gaussian has 0.64, and an even spread 0.75
FAR = 5  # sigmas of the larger class between the means; an exponential tail has 4.6
LEAST_SHARE = 5e-4  # under this a class is dust
SAG = 0.35  # in the log of the counts, beyond their noise
FAINT = 0.02  # of the range of a quantity that runs from 0 to 1


def doubt(histogram: Histogram, limits: tuple[float, float], levels: Levels | None = None) -> str:
    """Why the image does not look like two classes, or nothing. `levels` may be the histogram's own."""
    levels = levels or Levels.of(histogram)
    cut, _ = split(levels)
    dark, bright = levels.part(0, cut + 1), levels.part(cut + 1, histogram.counts.size)
    gap, shares = bright.mean - dark.mean, (dark.size / levels.total, bright.size / levels.total)
    between = shares[0] * shares[1] * gap**2
    separability = between / (between + (shares[0] * dark.variance + shares[1] * bright.variance))
    larger = bright if bright.size > dark.size else dark
    if min(shares) < LEAST_SHARE:
        return f"all but {min(shares):.3%} of it is one class"
    if levels.whole and gap <= 4 and histogram.minimum > 8 * gap:
        return f"its darker and brighter parts differ by only {gap:.1f} levels"
    if limits == (0, 1) and not levels.whole and (step := math.ldexp(gap, histogram.exponent)) < FAINT:
        return f"its darker and brighter parts differ by only {step:.3f}"
    if separability >= SEPARABLE or gap >= FAR * math.sqrt(larger.variance) or _sags(levels):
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
    low, high = levels.below[1:].searchsorted([math.ceil(share * levels.total) for share in (0.02, 0.98)]).tolist()
    if high - low < 8:
        return False
    counts = np.convolve(Levels(levels.counts[low : high + 1]).grouped(64).counts[:-1], np.ones(3), "valid") + 1
    return level_scans.deepest_sag(np.log(counts), 4 / np.sqrt(counts)) > SAG
