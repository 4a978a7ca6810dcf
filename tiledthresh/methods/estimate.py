"""Thresholds with the evidence for them."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.merging import storable
from tiledthresh.methods.levels import Levels, centre_value, level_of


@storable
@dataclass(frozen=True)
class Estimate:
    """The thresholds for one channel or plane. A method with a threshold for each pixel leaves them empty.

    `weights`, `means` and `sigmas` describe the classes from dark to bright; an empty class has None for the
    last two. `separability` is between-class over total variance. `curve` is the method's criterion, as arrays
    of thresholds and scores. `converged` is None for a method that does not iterate.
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
        """The estimate's entry in the JSON output."""
        lists = {name: list(getattr(self, name)) for name in ("thresholds", "weights", "means", "sigmas")}
        return {"plane": self.plane, **lists, "separability": self.separability, "converged": self.converged}


def describe(histogram: Histogram, thresholds: tuple[float, ...], levels: Levels | None = None) -> Estimate:
    """The evidence that a histogram gives for thresholds, however they were found. `levels` may be its own."""
    notes = tuple(filter(None, (_blank(histogram), _squeezed(histogram))))
    if not thresholds or not histogram.counts.size:
        return Estimate(thresholds, warnings=notes, histogram=histogram)
    levels = levels or Levels(histogram.counts)
    edges = [0, *(level_of(histogram, each) + 1 for each in thresholds), histogram.counts.size]
    classes, overall = [levels.part(*ends) for ends in pairwise(edges)], levels.part(0, edges[-1]).variance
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


def _blank(histogram: Histogram) -> str:
    if not histogram.counts.size:
        return "there is no valid pixel, so there is no foreground"
    if histogram.counts.size == 1:
        return f"every valid pixel has the one value {histogram.minimum:g}, so there is nothing to separate"
    return ""


def _squeezed(histogram: Histogram) -> str:
    """Warn when far values have stretched the bins until the real data lies in a handful."""
    counts, low, high = histogram.counts, histogram.minimum, histogram.maximum
    if counts.size < 1000 or (histogram.integer and histogram.exponent == 0):
        return ""
    fills = counts.copy()  # a fill value of this size is no data, however common it is
    fills[[0, -1]] *= np.array([low > -(2**30), high < 2**30]) | (min(abs(low), abs(high)) >= 2**30)
    running = np.cumsum(fills)
    start, stop = np.searchsorted(running, [0.02 * running[-1], 0.98 * running[-1]])
    plateau = stop == 0 and math.ldexp(histogram.first, histogram.exponent) == low  # that bin holds `low` alone
    if stop - start > 32 or (plateau and high < 2**30):
        return ""
    outlier = low if start > counts.size - stop else high
    return (
        f"values as far out as {outlier:g} squeeze the rest into {stop - start + 1} of the histogram's bins; "
        f"if that is no data, pass --nodata {outlier!r}"
    )
