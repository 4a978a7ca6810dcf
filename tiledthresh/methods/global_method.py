"""The base of the methods that give the whole image the same thresholds."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.errors import NoThresholdError
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Method, Survey
from tiledthresh.methods.bimodality import doubt
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.levels import Groups, Levels, centre_value, edge_value, lowest_best
from tiledthresh.methods.rules import Cuts, Rule


@dataclass(frozen=True)
class Choice:
    """A method's answer in levels. An int cuts above that level's bin; a float is a position among the centres."""

    cuts: tuple[float, ...]
    curve: tuple[Array, Array] | None = None
    converged: bool | None = None
    fitted: tuple[Array, Array, Array] | None = None  # weights, means and sigmas, if the method has its own

    def on(self, histogram: Histogram, levels: Levels | None = None) -> Estimate:
        """The choice in pixel values, with its evidence."""
        estimate = describe(histogram, self.thresholds(histogram), levels)
        if self.converged is not None:
            estimate = replace(estimate, converged=self.converged)
        if self.converged is False:
            estimate = replace(estimate, warnings=(*estimate.warnings, "the iteration did not converge"))
        if self.curve is not None:
            at, scores = (part[np.isfinite(self.curve[1])] for part in self.curve)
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
    pools_any_types: ClassVar[bool] = False  # whether what it measures in sources of different types can be merged

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate = self.estimate(measurements, info.dark)
        if (
            len(estimate.thresholds) == 1
            and self.passes(info)
            and (reason := doubt(measurements.histogram, info.limits, measurements.levels))
        ):
            note = f"the image does not look like two classes, so the mask may mean little: {reason}"
            estimate = replace(estimate, warnings=(*estimate.warnings, note))
        return estimate, Cuts(estimate.thresholds, info.dark)

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        raise NotImplementedError

    @property
    def has_one_threshold(self) -> bool:
        return self.class_count == 2

    def loosened(self, estimate: Estimate, by: float, info: ImageInfo) -> Rule:
        return Cuts(tuple(each + by if info.dark else each - by for each in estimate.thresholds), info.dark)

    def failure(self, reason: str) -> NoThresholdError:
        return NoThresholdError(f"{self.name} finds no threshold: {reason}; try another method, such as otsu")


@dataclass(frozen=True)
class HistogramMethod(GlobalMethod):
    """Chooses from the histogram alone."""

    family = "histogram"
    pools_any_types = True

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (None,)

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram = measurements.histogram
        if histogram.counts.size < 2:
            return describe(histogram, ())
        choice = self.choice(measurements.levels, dark)
        return (replace(choice, curve=None) if measurements.brief else choice).on(histogram, measurements.levels)

    def thresholds(self, histogram: Histogram, dark: bool) -> tuple[float, ...]:
        """The thresholds without their evidence, for a histogram of two values or more."""
        return self.choice(Levels.of(histogram), dark).thresholds(histogram)

    def choice(self, levels: Levels, dark: bool) -> Choice:
        if levels.occupied.size < self.class_count:
            raise NoThresholdError(
                f"{self.name} finds no threshold: {levels.occupied.size} distinct values "
                f"cannot make {self.class_count} classes; ask for fewer"
            )
        return self.choose(levels, dark)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        raise NotImplementedError
