"""The methods `laplacian` and `boundary`, which choose a threshold from the histogram of the pixels at edges."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.kernels.histograms import neighbours
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Survey, param
from tiledthresh.methods.estimate import Estimate
from tiledthresh.methods.levels import edge_value
from tiledthresh.methods.neighbourhood.base import (
    KeyedTable,
    Pixels,
    SharpeningMethod,
    TableSurvey,
    first_bin_and_table,
    least_magnitude,
)


def _count_by_magnitude_and_level(survey: TableSurvey, pixels: Pixels, size: int) -> Array:
    return neighbours.count_edges(*pixels, survey.laplacian, 0, (size, 1), 4 * size * size).reshape(-1, size)


def _count_by_magnitude(survey: TableSurvey, pixels: Pixels, size: int) -> Array:
    return neighbours.count_edges(*pixels, survey.laplacian, 0, (1, 0), 4 * size)


def _count_by_level(survey: TableSurvey, pixels: Pixels, size: int) -> Array:
    return neighbours.count_edges(*pixels, survey.laplacian, survey.least, (0, 1), size)


@dataclass(frozen=True)
class EdgePixelMethod(SharpeningMethod):
    """Runs `base` on the pixels with the largest magnitude of the Laplacian, or of the gradient.

    For 8 bits, one pass fills a table by magnitude and level. That table would be too large for wider data, so there
    one pass finds the least magnitude to keep, and the next counts the pixels that reach it.
    """

    fraction: float = param(0.1, "the share of pixels to keep, by magnitude", 0, 1, open=True)
    _laplacian: ClassVar[bool]

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        if info.dtype.itemsize == 1:
            return (TableSurvey(_count_by_magnitude_and_level, self._laplacian),)
        return TableSurvey(_count_by_magnitude, self._laplacian), TableSurvey(
            _count_by_level, self._laplacian, self.fraction
        )

    def _estimate_from(self, histogram: Histogram, statistic: Histogram | KeyedTable, dark: bool) -> Estimate:
        first, table = first_bin_and_table(statistic)
        counts = table
        if table.ndim == 2:  # by magnitude and level
            counts = table[least_magnitude(table.sum(axis=1), self.fraction) :].sum(axis=0)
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
class Laplacian(EdgePixelMethod):
    """Choose among the pixels on either shoulder of an edge (Weszka, Nagel and Rosenfeld 1974).

    Those with the largest Laplacian magnitude make two peaks of equal size, however small the objects are.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 5, 10, 15, 20, 25, 90, 90]]), Laplacian(fraction=0.25)).thresholds
    (25,)
    """

    name = "laplacian"
    _laplacian = True


@dataclass(frozen=True)
class Boundary(EdgePixelMethod):
    """Choose among the pixels along boundaries: those with the largest gradient (Katz 1965).

    The gradient is |right - left| + |below - above|.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 5, 10, 15, 20, 25, 90, 90]]), Boundary(fraction=0.25)).thresholds
    (25,)
    """

    name = "boundary"
    _laplacian = False
