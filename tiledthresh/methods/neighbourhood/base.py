"""What the neighbourhood methods share: the survey that fills a table from each block, and their base classes.

The tables are indexed by the histogram's levels. For integers of up to 16 bits those are known beforehand; other types
need the histogram first, which takes a pass of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar, cast

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels import CoreBounds
from tiledthresh.measure.histogram import Binning, Histogram
from tiledthresh.methods.base import Measurements, Method, Survey, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.global_method import Choice, GlobalMethod, HistogramMethod
from tiledthresh.methods.levels import Levels

KeyedTable = dict[int, Array]  # one table, whose key is the first bin that it counts; so tables merge by adding
Pixels = tuple[Array, Array, CoreBounds]  # a section's levels, validity and core, as the kernels take them


@dataclass(frozen=True)
class TableSurvey:
    """Fills a table from each block by calling `fill(survey, pixels, number of levels)`."""

    fill: Callable[..., Array]
    laplacian: bool = False
    fraction: float | None = None  # count only the pixels in this top share of the magnitudes measured last
    least: int = 0  # the magnitude at which that share begins
    binning: Binning | None = None
    halo: ClassVar[int] = 1

    def given(self, measurements: Measurements) -> "TableSurvey":
        least = 0
        if self.fraction:
            _, by_magnitude = first_bin_and_table(measurements.statistics[-1])
            least = least_magnitude(by_magnitude, self.fraction)
        return replace(self, binning=measurements.histogram.binning, least=least)

    def __call__(self, section: Section) -> KeyedTable:
        binning = Binning.for_pixels(section.values.dtype, self.binning)
        pixels = binning.codes(section.values), section.validity, section.bounds
        return {binning.first: self.fill(self, pixels, binning.size)}


def first_bin_and_table(keyed: Histogram | KeyedTable) -> tuple[int, Array]:
    """Return the number of the first bin that a `TableSurvey` counted, and its table."""
    assert isinstance(keyed, dict)
    return next(iter(keyed.items()))


def least_magnitude(counts: Array, fraction: float) -> int:
    """Return the highest magnitude that at least `fraction` of the pixels reach, given the count of each."""
    from_top = np.cumsum(counts[::-1])
    return counts.size - 1 - int(from_top.searchsorted(math.ceil(Fraction(str(fraction)) * int(from_top[-1]))))


@dataclass(frozen=True)
class NeighbourhoodMethod(GlobalMethod):
    """A method that chooses one threshold from a table. A subclass writes `_surveys` and `choose`."""

    family = "neighbourhood"

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return self._surveys(info) if is_narrow(info.dtype) else (None, *self._surveys(info))

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        """Return the survey of each pass that the method needs, once the levels are known."""
        raise NotImplementedError

    def work(self, info: ImageInfo) -> float:
        return 6 + 3 * info.dtype.itemsize

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram = measurements.histogram
        if histogram.counts.size < 2:
            return describe(histogram, ())
        return self._estimate_from(histogram, measurements.statistics[-1], dark)

    def _estimate_from(self, histogram: Histogram, statistic: Histogram | KeyedTable, dark: bool) -> Estimate:
        """Return the estimate, given the image's histogram and what the last survey measured."""
        first, table = first_bin_and_table(statistic)
        return self.choose(Levels.of(histogram), table, slice(histogram.first - first, None)).to_estimate(histogram)

    def choose(self, levels: Levels, table: Array, image_levels: slice) -> Choice:
        """Return the cut. `image_levels` slices the histogram's levels, and any above them, from the table."""
        raise NotImplementedError


@dataclass(frozen=True)
class SharpeningMethod(NeighbourhoodMethod):
    """A method that makes a histogram in which the classes stand out better, and runs `base` on that."""

    base: str | Method = param("otsu", "the histogram method to finish with")

    @property
    def class_count(self) -> int:
        return cast(Method, self.base).class_count

    def _finish(self, histogram: Histogram, sharpened: Histogram, dark: bool) -> Estimate:
        """Return `base`'s thresholds for the sharpened histogram, with the classes that they make in the image's."""
        found = cast(HistogramMethod, self.base).estimate(Measurements(sharpened), dark)
        if not found.thresholds:
            raise self.failure("the pixels that it looks at all have one value")
        return replace(describe(histogram, found.thresholds), curve=found.curve, converged=found.converged)
