"""`Estimate`, which is what a method reports: its thresholds, the classes that they make, and any warnings."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.merging import storable
from tiledthresh.methods.levels import Levels, centre_value, level_of
from tiledthresh.notebook import as_html

BULK = (0.02, 0.98)  # the quantiles between which an image's real data lies
MANY_BINS = 1000  # in a histogram of this many bins or more,
SQUEEZED_BINS = 32  # data that spans no more than this many has been squeezed by outliers
HUGE = 2**30  # an extreme value of this size is a fill value, however common it is


@storable
@dataclass(frozen=True)
class Estimate:
    """The thresholds for one channel or plane. A method with a threshold for each pixel leaves them empty.

    Attributes:
        thresholds: In ascending order, in the pixels' values. A pixel above a threshold is in the class above it.
        plane: The channel or plane that this is for, as an index on each axis that tells it from the others.
        separability: The variance between the classes over the total variance, from 0 to 1.
        weights: Each class's share of the valid pixels, from the darkest class to the brightest.
        means: Each class's mean; None for an empty class.
        sigmas: Each class's standard deviation; None for an empty class.
        converged: Whether the method's iteration settled; None for a method that does not iterate.
        warnings: Reasons to doubt the result, as sentences.
        curve: The method's criterion, as arrays of thresholds and of their scores, if it has one.
        histogram: The histogram of the pixels that were measured.
    """

    thresholds: tuple[float, ...] = ()
    plane: dict[str, int] = field(default_factory=dict)
    separability: float | None = None
    weights: tuple[float, ...] = ()
    means: tuple[float | None, ...] = ()
    sigmas: tuple[float | None, ...] = ()
    converged: bool | None = None
    warnings: tuple[str, ...] = ()
    curve: tuple[Array, Array] | None = field(default=None, repr=False, compare=False)
    histogram: Histogram | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the estimate's entry in the JSON output, which omits the warnings, curve and histogram."""
        lists = {name: list(getattr(self, name)) for name in ("thresholds", "weights", "means", "sigmas")}
        return {"plane": self.plane, **lists, "separability": self.separability, "converged": self.converged}

    def _repr_html_(self) -> str:
        classes = {"share": self.weights, "mean": self.means, "deviation": self.sigmas}
        table = {name: np.array(values, float) for name, values in classes.items()} if self.weights else None
        facts = {"thresholds": self.thresholds or None, **self.plane, "separability": self.separability}
        return as_html(facts, table, self.warnings)


def with_warnings(estimate: Estimate, *warnings: str) -> Estimate:
    """Return the estimate with these warnings after those that it has."""
    return replace(estimate, warnings=(*estimate.warnings, *warnings))


def describe(histogram: Histogram, thresholds: tuple[float, ...], levels: Levels | None = None) -> Estimate:
    """Return the estimate for thresholds, however they were found, with its classes measured on the histogram.

    Pass the histogram's `levels` if they are at hand, to save making them.
    """
    notes = tuple(filter(None, (_blank_warning(histogram), _outlier_warning(histogram))))
    if not thresholds or not histogram.counts.size:
        return Estimate(thresholds, warnings=notes, histogram=histogram)
    levels = levels or Levels(histogram.counts)
    edges = [0, *(level_of(histogram, each) + 1 for each in thresholds), histogram.counts.size]
    classes = [levels.statistics(*ends) for ends in pairwise(edges)]
    overall = levels.statistics(0, edges[-1]).variance
    within = float(np.dot([float(each.size) for each in classes], [each.variance for each in classes])) / levels.total
    return Estimate(
        thresholds,
        separability=max(1 - within / overall, 0.0) if overall else 0.0,
        weights=tuple(float(each.size) / levels.total for each in classes),
        means=tuple(centre_value(histogram, each.mean) if each.size else None for each in classes),
        sigmas=tuple(
            math.ldexp(math.sqrt(each.variance), histogram.exponent) if each.size else None for each in classes
        ),
        warnings=notes,
        histogram=histogram,
    )


def _blank_warning(histogram: Histogram) -> str:
    """Return a warning if the image has fewer than two values, or else ""."""
    if not histogram.counts.size:
        return "there is no valid pixel, so there is no foreground"
    if histogram.counts.size == 1:
        return f"every valid pixel has the one value {histogram.minimum:g}, so there is nothing to separate"
    return ""


def _outlier_warning(histogram: Histogram) -> str:
    """Return a warning if far values have stretched the bins until the real data lies in a handful, or else ""."""
    counts, low, high = histogram.counts, histogram.minimum, histogram.maximum
    if counts.size < MANY_BINS or (histogram.integer and histogram.exponent == 0):
        return ""
    all_huge = min(abs(low), abs(high)) >= HUGE
    without_fills = counts.copy()
    without_fills[[0, -1]] *= np.array([low > -HUGE, high < HUGE]) | all_huge
    running = np.cumsum(without_fills)
    start, stop = np.searchsorted(running, [share * running[-1] for share in BULK])
    plateau = stop == 0 and math.ldexp(histogram.first, histogram.exponent) == low  # that bin holds `low` alone
    if stop - start > SQUEEZED_BINS or (plateau and high < HUGE):
        return ""
    outlier = low if start > counts.size - stop else high
    return (
        f"values as far out as {outlier:g} squeeze the rest into {stop - start + 1} of the histogram's bins; "
        f"if that is no data, pass --nodata {outlier!r}"
    )
