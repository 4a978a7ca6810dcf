"""Judges whether a histogram looks like two classes at all.

A global method splits any image, even a blank one, so its result gets a warning when the answer is no.
"""

import math

import numpy as np

from tiledthresh.kernels.histograms import level_scans
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.class_variance import otsu_cut
from tiledthresh.methods.levels import Levels

SEPARABLE = 0.76  # the separability that shows two classes; one Gaussian has 0.64, and an even spread 0.75
FAR = 5  # a gap between the means of this many of the larger class's sigmas does too; an exponential tail has 4.6
LEAST_SHARE = 5e-4  # a class with a smaller share of the pixels is only dust
SAG = 0.35  # the depth of a dip that shows two classes, in the log of the counts and beyond their noise
FAINT = 0.02  # a smaller gap between the means is too faint, in a quantity that runs from 0 to 1
FAINT_LEVELS = 4  # and so is a gap of up to this many whole levels,
FAINT_PEDESTAL = 8  # if the lowest pixel is over this many times the gap
BULK = (0.02, 0.98)  # the quantiles between which a dip is looked for
LEAST_BULK = 8  # levels; a narrower bulk has no shape to speak of
DIP_BINS = 64  # the bulk is read in this many bins
COUNT_SIGMAS = 4  # of the counts' Poisson noise, by which a dip may be due to chance


def why_one_class(histogram: Histogram, limits: tuple[float, float], levels: Levels | None = None) -> str:
    """Return why the image does not look like two classes, or "" if it does.

    `limits` is the range of the pixels' type. Pass the histogram's `levels` if they are at hand, to save making them.
    """
    levels = levels or Levels.of(histogram)
    cut, _ = otsu_cut(levels)
    dark, bright = levels.statistics(0, cut + 1), levels.statistics(cut + 1, histogram.counts.size)
    gap, shares = bright.mean - dark.mean, (dark.size / levels.total, bright.size / levels.total)
    between = shares[0] * shares[1] * gap**2
    separability = between / (between + (shares[0] * dark.variance + shares[1] * bright.variance))
    larger = bright if bright.size > dark.size else dark
    if min(shares) < LEAST_SHARE:
        return f"all but {min(shares):.3%} of it is one class"
    if levels.whole and gap <= FAINT_LEVELS and histogram.minimum > FAINT_PEDESTAL * gap:
        return f"its darker and brighter parts differ by only {gap:.1f} levels"
    if limits == (0, 1) and not levels.whole and (step := math.ldexp(gap, histogram.exponent)) < FAINT:
        return f"its darker and brighter parts differ by only {step:.3f}"
    if separability >= SEPARABLE or gap >= FAR * math.sqrt(larger.variance) or _sags(levels):
        return ""
    return "its histogram has one mode"


def class_gap(histogram: Histogram, share: float) -> float:
    """Return that share of the distance between the means of Otsu's two classes, in the pixels' values."""
    levels = Levels(histogram.counts)
    cut, _ = otsu_cut(levels)
    gap = levels.mean(cut + 1, histogram.counts.size) - levels.mean(0, cut + 1)
    with np.errstate(over="ignore"):
        return float(np.ldexp(share * gap, histogram.exponent))


def _sags(levels: Levels) -> bool:
    """Return whether the bulk of the histogram has a valley or a shoulder."""
    low, high = levels.below[1:].searchsorted([math.ceil(share * levels.total) for share in BULK]).tolist()
    if high - low < LEAST_BULK:
        return False
    bulk = Levels(levels.counts[low : high + 1]).grouped(DIP_BINS).counts[:-1]
    counts = np.convolve(bulk, np.ones(3), "valid") + 1
    # The log of a single bell or tail never sags under a chord.
    return level_scans.deepest_sag(np.log(counts), COUNT_SIGMAS / np.sqrt(counts)) > SAG
