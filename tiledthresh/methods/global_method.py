"""The base classes of the methods that give the whole image the same thresholds.

Most choose from the histogram alone. Those subclass `HistogramMethod`, and write only `choose`.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.errors import NoThresholdError
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Method, Survey
from tiledthresh.methods.bimodality import why_one_class
from tiledthresh.methods.estimate import Estimate, describe, with_warnings
from tiledthresh.methods.levels import Groups, Levels, centre_value, edge_value, lowest_best
from tiledthresh.methods.rules import Cuts, Rule


@dataclass(frozen=True)
class Choice:
    """The cuts that a method chose, in levels of the histogram, before they are turned into pixel values.

    An int cuts just above that level's bin. A float is a position on the scale on which whole levels are bins' centres.
    """

    cuts: tuple[float, ...]
    curve: tuple[Array, Array] | None = None  # the levels that were scored, and their scores
    converged: bool | None = None  # None for a method that does not iterate
    fitted: tuple[Array, Array, Array] | None = None  # weights, means and sigmas, if the method has its own

    def to_estimate(self, histogram: Histogram, levels: Levels | None = None) -> Estimate:
        """Return the estimate for this choice, in pixel values."""
        estimate = describe(histogram, self.thresholds(histogram), levels)
        if self.converged is not None:
            estimate = replace(estimate, converged=self.converged)
        if self.converged is False:
            estimate = with_warnings(estimate, "the iteration did not converge")
        if self.curve is not None:
            at, scores = self.curve
            finite = np.isfinite(scores)
            at, scores = at[finite], scores[finite]
            values = np.ldexp(at + float(histogram.first), histogram.exponent)
            estimate = replace(estimate, curve=(values, scores.astype(float)))
        if self.fitted is not None:
            weights, means, sigmas = (part.tolist() for part in self.fitted)
            estimate = replace(
                estimate,
                weights=tuple(weights),
                means=tuple(centre_value(histogram, mean) for mean in means),
                sigmas=tuple(math.ldexp(sigma, histogram.exponent) for sigma in sigmas),
            )
        return estimate

    def thresholds(self, histogram: Histogram) -> tuple[float, ...]:
        """Return the cuts as pixel values."""
        under_top = histogram.maximum if histogram.integer else math.nextafter(histogram.maximum, -math.inf)
        return tuple(
            min(centre_value(histogram, cut), under_top) if isinstance(cut, float) else edge_value(histogram, int(cut))
            for cut in self.cuts
        )


def choose_best(groups: Groups, scores: Array) -> Choice:
    """Return the cut above the group with the highest score. There is a score for every group but the last."""
    return Choice((int(groups.tops[lowest_best(scores)]),), (groups.tops[:-1], scores))


@dataclass(frozen=True)
class GlobalMethod(Method):
    """A method that gives the whole image the same thresholds. A subclass writes `estimate`."""

    pools_any_types: ClassVar[bool] = False  # whether what it measures in sources of different types can be merged

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        """Return the estimate and its cuts, with a warning if the image does not look like two classes."""
        estimate = self.estimate(measurements, info.dark)
        if (
            len(estimate.thresholds) == 1
            and self.passes(info)
            and (reason := why_one_class(measurements.histogram, info.limits, measurements.levels))
        ):
            note = f"the image does not look like two classes, so the mask may mean little: {reason}"
            estimate = with_warnings(estimate, note)
        return estimate, Cuts(estimate.thresholds, info.dark)

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        """Return the thresholds and the classes that they make. `dark` says that the objects are the dark side."""
        raise NotImplementedError

    @property
    def has_one_threshold(self) -> bool:
        return self.class_count == 2

    def hysteresis_rule(self, estimate: Estimate, by: float, info: ImageInfo) -> Rule:
        return Cuts(tuple(each + by if info.dark else each - by for each in estimate.thresholds), info.dark)

    def failure(self, reason: str) -> NoThresholdError:
        """Return the error to raise when the method finds no threshold."""
        return NoThresholdError(f"{self.name} finds no threshold: {reason}; try another method, such as otsu")


@dataclass(frozen=True)
class HistogramMethod(GlobalMethod):
    """A method that chooses its thresholds from the histogram alone. A subclass writes `choose`."""

    family = "histogram"
    pools_any_types = True

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (None,)

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram = measurements.histogram
        if histogram.counts.size < 2:
            return describe(histogram, ())
        choice = self._choose_checked(measurements.levels, dark)
        if measurements.brief:
            choice = replace(choice, curve=None)
        return choice.to_estimate(histogram, measurements.levels)

    def thresholds(self, histogram: Histogram, dark: bool) -> tuple[float, ...]:
        """Return only the thresholds, for a histogram of two values or more."""
        return self._choose_checked(Levels.of(histogram), dark).thresholds(histogram)

    def _choose_checked(self, levels: Levels, dark: bool) -> Choice:
        if levels.occupied.size < self.class_count:
            raise NoThresholdError(
                f"{self.name} finds no threshold: {levels.occupied.size} distinct values "
                f"cannot make {self.class_count} classes; ask for fewer"
            )
        return self.choose(levels, dark)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        """Return the cuts for a histogram that has at least as many occupied levels as there are classes."""
        raise NotImplementedError
