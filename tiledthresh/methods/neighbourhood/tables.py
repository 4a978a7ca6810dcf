"""Methods that find one threshold from what lies around each pixel.

They work on the histogram's levels. For integers of up to 16 bits those are known beforehand; other types
need the histogram first, which takes a pass of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar, cast

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, finite_only, is_narrow
from tiledthresh.kernels.histograms import neighbours
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.histogram import Binning, Histogram
from tiledthresh.measure.windows import window_means
from tiledthresh.methods.base import Measurements, Method, Survey, bins_param, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.global_method import Choice, GlobalMethod, HistogramMethod
from tiledthresh.methods.histogram.class_variance import split
from tiledthresh.methods.histogram.shape import best_group
from tiledthresh.methods.levels import Levels, edge_value, lowest_best

Filed = dict[int, Array]  # a table, under the first level that it counts
Codes = tuple[Array, Array, neighbours.Bounds]  # a section's levels, validity and core


@dataclass(frozen=True)
class TableSurvey:
    """Fills one of the kernels' tables. The result files it under the number of its first bin."""

    fill: Callable[..., Array]
    laplacian: bool = False
    fraction: float | None = None  # count only the pixels in this top share of the magnitudes measured last
    least: int = 0
    binning: Binning | None = None
    halo: ClassVar[int] = 1

    def given(self, measurements: Measurements) -> "TableSurvey":
        least = _least(_only(measurements.statistics[-1])[1], self.fraction) if self.fraction else 0
        return replace(self, binning=measurements.histogram.binning, least=least)

    def __call__(self, section: Section) -> dict[int, Array]:
        binning = Binning.for_pixels(section.values.dtype, self.binning)
        return {
            binning.first: self.fill(
                self, (binning.codes(section.values), section.validity, section.bounds), binning.size
            )
        }


def _only(filed: Histogram | Filed) -> tuple[int, Array]:
    assert isinstance(filed, dict)
    return next(iter(filed.items()))


def _by_magnitude_and_level(survey: TableSurvey, pixels: Codes, size: int) -> Array:
    return neighbours.count_edges(*pixels, survey.laplacian, 0, (size, 1), 4 * size * size).reshape(-1, size)


def _by_magnitude(survey: TableSurvey, pixels: Codes, size: int) -> Array:
    return neighbours.count_edges(*pixels, survey.laplacian, 0, (1, 0), 4 * size)


def _by_level(survey: TableSurvey, pixels: Codes, size: int) -> Array:
    return neighbours.count_edges(*pixels, survey.laplacian, survey.least, (0, 1), size)


def _gradients(survey: TableSurvey, pixels: Codes, size: int) -> Array:
    return neighbours.sum_gradients(*pixels, size)


def _busy(survey: TableSurvey, pixels: Codes, size: int) -> Array:
    return neighbours.count_busy(*pixels, size)


def _pairs(survey: TableSurvey, pixels: Codes, size: int) -> Array:
    return neighbours.count_pairs(*pixels, size)


def _least(counts: Array, fraction: float) -> int:
    """The highest magnitude that at least `fraction` of the pixels reach."""
    from_top = np.cumsum(counts[::-1])
    return counts.size - 1 - int(from_top.searchsorted(math.ceil(Fraction(str(fraction)) * int(from_top[-1]))))


@dataclass(frozen=True)
class NeighbourhoodMethod(GlobalMethod):
    family = "neighbourhood"

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return self._surveys(info) if is_narrow(info.dtype) else (None, *self._surveys(info))

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        raise NotImplementedError

    def work(self, info: ImageInfo) -> float:
        return 6 + 3 * info.dtype.itemsize

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram = measurements.histogram
        return (
            describe(histogram, ())
            if histogram.counts.size < 2
            else self._from(histogram, measurements.statistics[-1], dark)
        )

    def _from(self, histogram: Histogram, statistic: Histogram | Filed, dark: bool) -> Estimate:
        first, table = _only(statistic)
        return self.choose(Levels.of(histogram), table, slice(histogram.first - first, None)).on(histogram)

    def choose(self, levels: Levels, table: Array, own: slice) -> Choice:
        """`own` takes the histogram's levels, and any above them, from the table."""
        raise NotImplementedError


@dataclass(frozen=True)
class Sharpened(NeighbourhoodMethod):
    """Runs `base` on a histogram in which the classes stand out better."""

    base: str | Method = param("otsu", "the histogram method to finish with")

    @property
    def class_count(self) -> int:
        return cast(Method, self.base).class_count

    def _finish(self, histogram: Histogram, sharpened: Histogram, dark: bool) -> Estimate:
        found = cast(HistogramMethod, self.base).estimate(Measurements(sharpened), dark)
        if not found.thresholds:
            raise self.failure("the pixels that it looks at all have one value")
        return replace(describe(histogram, found.thresholds), curve=found.curve, converged=found.converged)


@dataclass(frozen=True)
class MeanSurvey:
    halo: int

    def given(self, measurements: Measurements) -> "MeanSurvey":
        return self

    def __call__(self, section: Section) -> Histogram:
        means = np.ascontiguousarray(window_means(section, self.halo))
        return Histogram.of(means, finite_only(means, section.trimmed().valid))


@dataclass(frozen=True)
class LocalAverage(Sharpened):
    """Choose on the histogram of the local mean, which noise spreads less (Li, Gong and Chen 1997).

    The threshold is then applied to the pixels themselves.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 0, 0, 0, 90, 90, 90, 90]]), LocalAverage()).thresholds
    (30.0,)
    """

    name = "local-average"
    window: int = param(3, "the window's side", 1, MAX_WINDOW, odd=True)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (MeanSurvey(self.window // 2),)

    def work(self, info: ImageInfo) -> float:
        return 16 if is_narrow(info.dtype) else 48

    def _from(self, histogram: Histogram, statistic: Histogram | Filed, dark: bool) -> Estimate:
        assert isinstance(statistic, Histogram)
        return self._finish(histogram, statistic, dark)


@dataclass(frozen=True)
class OnEdges(Sharpened):
    """A table by magnitude and level fits only 8-bit data. Wider data finds the least magnitude in a pass before."""

    fraction: float = param(0.1, "the share of pixels to keep, by magnitude", 0, 1, open=True)
    _laplacian: ClassVar[bool]

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        if info.dtype.itemsize == 1:
            return (TableSurvey(_by_magnitude_and_level, self._laplacian),)
        return TableSurvey(_by_magnitude, self._laplacian), TableSurvey(_by_level, self._laplacian, self.fraction)

    def _from(self, histogram: Histogram, statistic: Histogram | Filed, dark: bool) -> Estimate:
        first, table = _only(statistic)
        counts = table if table.ndim == 1 else table[_least(table.sum(axis=1), self.fraction) :].sum(axis=0)
        low, high = np.flatnonzero(counts)[[0, -1]].tolist()
        start, stop = low + first - histogram.first, high + first - histogram.first
        step = 1 if histogram.integer else 0  # from the top of the bin below
        least = edge_value(histogram, start - 1) + step if start else histogram.minimum
        kept = replace(
            histogram,
            counts=counts[low : high + 1],
            first=first + low,
            minimum=least,
            maximum=edge_value(histogram, stop),
        )
        return self._finish(histogram, kept, dark)


@dataclass(frozen=True)
class Laplacian(OnEdges):
    """Choose among the pixels on either shoulder of an edge (Weszka, Nagel and Rosenfeld 1974).

    Those with the largest Laplacian magnitude make two peaks of equal size, however small the objects are.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 5, 10, 15, 20, 25, 90, 90]]), Laplacian(fraction=0.25)).thresholds
    (25,)
    """

    name = "laplacian"
    _laplacian = True


@dataclass(frozen=True)
class Boundary(OnEdges):
    """Choose among the pixels along boundaries: those with the largest gradient (Katz 1965).

    The gradient is |right - left| + |below - above|.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 5, 10, 15, 20, 25, 90, 90]]), Boundary(fraction=0.25)).thresholds
    (25,)
    """

    name = "boundary"
    _laplacian = False


@dataclass(frozen=True)
class Watanabe(NeighbourhoodMethod):
    """The difference histogram: the level whose pixels have the largest summed gradient (Watanabe 1974).

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 0, 0, 40, 90, 90, 90]]), Watanabe()).thresholds
    (40,)
    """

    name = "watanabe"
    bins: int | None = bins_param(None)

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        return (TableSurvey(_gradients),)

    def choose(self, levels: Levels, table: Array, own: slice) -> Choice:
        groups = levels.grouped(self.bins)
        return best_group(groups, np.add.reduceat(table[own], groups.starts)[:-1].astype(np.longdouble))


@dataclass(frozen=True)
class Busyness(NeighbourhoodMethod):
    """Minimise the share of pixels that have a neighbour in the other class (Weszka and Rosenfeld 1978).

    The search lies between Otsu's two class means, since the share falls to nothing at either end.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 9, 0, 9, 80, 90, 80, 90]]), Busyness()).thresholds
    (9,)
    """

    name = "busyness"

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        return (TableSurvey(_busy),)

    def choose(self, levels: Levels, table: Array, own: slice) -> Choice:
        size, edge = levels.counts.size, split(levels)[0] + 1
        cuts = np.arange(math.ceil(levels.mean(0, edge)), min(math.floor(levels.mean(edge, size)) + 1, size - 1))
        busy = np.cumsum(table[own])[cuts]
        return Choice((int(cuts[busy.argmin()]),), (cuts, busy / levels.total))


@dataclass(frozen=True)
class Kohler(NeighbourhoodMethod):
    """Maximise the mean contrast along the boundaries that the threshold draws (Kohler 1981).

    A pair of neighbours with lo <= t < hi has the contrast min(t - lo, hi - t). A t that cuts under 1% as many
    pairs as the busiest t is skipped.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 2, 0, 10, 90, 88, 90]]), Kohler()).thresholds
    (50,)
    """

    name = "kohler"

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        return (TableSurvey(_pairs),)

    def choose(self, levels: Levels, table: Array, own: slice) -> Choice:
        # A pair's contrast is a tent over t. Its second difference is +1 at lo and at hi, and -2 at their
        # midpoint, shared between two levels if that is a half.
        lows, highs, sums = table[0], table[1], table[2:].ravel()
        bends = lows + highs - 2 * sums[::2] - sums[1::2] - np.r_[0, sums[1:-1:2]]
        contrast, pairs = np.r_[0, np.cumsum(np.cumsum(bends))][own], np.cumsum(lows - highs)[own]
        if not pairs.any():
            raise self.failure("no two neighbouring pixels differ")
        cuts = np.flatnonzero(100 * pairs >= pairs.max())
        means = contrast[cuts] / pairs[cuts]
        return Choice((int(cuts[lowest_best(means)]),), (cuts, means))
