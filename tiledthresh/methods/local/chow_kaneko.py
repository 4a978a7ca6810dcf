"""The method `chow-kaneko`, which finds a threshold in each bimodal cell of a grid, and interpolates between them.

`CellSurvey` measures the cells, `ChowKaneko.decide` assembles their grid and fills its gaps, and `ThresholdSurface`
compares the pixels with it.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from tiledthresh.block import Array, ImageInfo, Plane, Region, Section, is_narrow
from tiledthresh.errors import NoThresholdError, UsageError
from tiledthresh.kernels import threshold_surface
from tiledthresh.limits import MAX_CELL
from tiledthresh.measure.cells import between_centres, otsu_splits, owned_edges
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.merging import Statistic
from tiledthresh.methods.base import Measurements, Method, Survey, param
from tiledthresh.methods.bimodality import class_gap
from tiledthresh.methods.bounds import Fallback, ThresholdRange
from tiledthresh.methods.estimate import Estimate, describe, with_warnings
from tiledthresh.methods.global_method import HistogramMethod
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.rules import Cuts, Rule

BYTES_PER_CELL = 30  # for a cell's surveyed threshold and gap, and its place in the grid


@dataclass(frozen=True)
class ChowKaneko(Method):
    """A threshold for each bimodal cell, interpolated between the cells' centres (Chow and Kaneko 1972).

    A cell counts if Otsu's split of it is separable enough and its class means lie far enough apart, and if
    its threshold is from `low` to `high`. The other cells are filled from their neighbours.

    >>> import numpy as np, tiledthresh as tt
    >>> uneven = np.array([[10, 60, 10, 60, 70, 120, 70, 120]], np.uint8)
    >>> tt.threshold(uneven, ChowKaneko(cell=4, interpolate=False)).compute().tolist()
    [[0, 1, 0, 1, 0, 1, 0, 1]]
    """

    name = "chow-kaneko"
    family = "local"
    cell: int = param(65, "the cells' side", 2, MAX_CELL)
    base: str | Method = param("otsu", "the histogram method for each cell")
    interpolate: bool = param(True, "interpolate between cell centres; if false, one threshold a cell")
    separability: float = param(0.7, "the least separability of a cell that counts", 0, 1)
    contrast: float = param(0.5, "the least distance between its class means, over the whole image's", 0)
    low: float | None = param(None, "the lowest plausible threshold", later=True)
    high: float | None = param(None, "the highest plausible threshold", later=True)
    fallback: float | None = param(None, "the threshold if no cell counts; by default the global one", later=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._base.class_count != 2:
            raise UsageError("chow-kaneko: base must have two classes")
        self._bounds.check(self.name)

    @property
    def _bounds(self) -> ThresholdRange:
        return ThresholdRange(self.low, self.high)

    @property
    def _base(self) -> HistogramMethod:
        return cast(HistogramMethod, self.base)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (CellSurvey(self.cell, self._base, separability=self.separability, bounds=self._bounds, dark=info.dark),)

    def work(self, info: ImageInfo) -> float:
        return (4 if is_narrow(info.dtype) else 14) + 64 / self.cell**2

    def held(self, info: ImageInfo) -> int:
        return BYTES_PER_CELL * math.prod(self._grid_shape(info))

    def _grid_shape(self, info: ImageInfo) -> tuple[int, ...]:
        return tuple(-(-side // self.cell) for side in info.shape)

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        histogram = measurements.histogram
        estimate = describe(histogram, ())
        if histogram.counts.size < 2:
            return estimate, Cuts((), info.dark)
        least = class_gap(histogram, self.contrast)
        shape = self._grid_shape(info)
        grids = {plane: _assemble_grid(parts, shape, least) for plane, parts in measurements.statistics[0].items()}
        empty = [grid for grid in grids.values() if np.isnan(grid).all()]
        if empty:
            fallback = Fallback.of(self.fallback, self._bounds, method=self._base, histogram=histogram, dark=info.dark)
            where = "" if len(empty) == len(grids) else f" in {len(empty)} of {len(grids)} planes"
            note = f"no cell is bimodal{self._bounds.clause}{where}, so {fallback} is used"
            estimate = with_warnings(estimate, note)
            for grid in empty:
                grid[:] = fallback.value
        for grid in grids.values():
            threshold_surface.fill(grid)
        return estimate, ThresholdSurface(
            grids, origin=(0, 0), cell=self.cell, shape=info.shape, interpolate=self.interpolate, dark=info.dark
        )


def _assemble_grid(parts: list[tuple[int, int, Array, Array]], shape: tuple[int, ...], least_gap: float) -> Array:
    """Return one plane's grid of thresholds from the blocks' parts, with NaN in the cells that do not count."""
    grid = np.full(shape, np.nan)
    for row, column, separable, (thresholds, gaps) in parts:
        piece = grid[row : row + separable.shape[0], column : column + separable.shape[1]]
        piece[separable] = np.where(gaps >= least_gap, thresholds, np.nan)
    return grid


@dataclass(frozen=True)
class CellSurvey:
    """Measures the cells that start in a block.

    Its statistic is a list of parts for each plane. A part holds its first row and column in the grid, which of its
    cells are separable, and their thresholds and gaps between class means.
    """

    cell: int
    base: HistogramMethod
    separability: float
    bounds: ThresholdRange
    dark: bool

    @property
    def halo(self) -> int:
        return self.cell - 1

    def given(self, measurements: Measurements) -> "CellSurvey":
        return self

    def __call__(self, section: Section) -> Statistic:
        rows, columns = owned_edges(section, self.cell)
        splits = otsu_splits(section, rows, columns, self.separability)
        thresholds, counted = splits.thresholds, splits.separable(self.separability)
        if self.base != Otsu():
            for i, j in np.argwhere(counted):
                thresholds[i, j] = self._threshold(section, (slice(*rows[i : i + 2]), slice(*columns[j : j + 2])))
        counted &= self.bounds.holds(thresholds)
        row, column = -(-section.core.y0 // self.cell), -(-section.core.x0 // self.cell)
        return {section.plane: [(row, column, counted, np.array([thresholds[counted], splits.gaps[counted]]))]}

    def _threshold(self, section: Section, cell: tuple[slice, slice]) -> float:
        """Return `base`'s threshold for one cell, or NaN if it finds none."""
        values = section.values[cell].flatten() if section.valid is None else section.values[cell][section.valid[cell]]
        with suppress(NoThresholdError):
            return self.base.thresholds(Histogram.of(values), self.dark)[0]
        return np.nan


@dataclass(frozen=True, eq=False)
class ThresholdSurface(Rule):
    """Marks the pixels above the surface through the cells' thresholds. The grids start at cell `origin`."""

    grids: dict[Plane, Array]
    origin: tuple[int, int]
    cell: int
    shape: tuple[int, int]
    interpolate: bool
    dark: bool

    def within(self, planes: Sequence[Plane], region: Region) -> "ThresholdSurface":
        top, left = max(region.y0 // self.cell - 1, 0), max(region.x0 // self.cell - 1, 0)
        at = np.s_[top : region.y1 // self.cell + 2, left : region.x1 // self.cell + 2]
        return replace(self, grids={plane: self.grids[plane][at].copy() for plane in planes}, origin=(top, left))

    def __call__(self, section: Section) -> Array:
        y0, y1, x0, x1 = section.core
        (rows, down), (columns, across) = self._axis(y0, y1, 0), self._axis(x0, x1, 1)
        return threshold_surface.above_surface(
            section.trimmed().values, self.grids[section.plane], rows, down, columns, across, self.dark
        )

    def _axis(self, start: int, stop: int, axis: int) -> tuple[Array, Array]:
        """Return for each pixel along an axis the grid's cell before it, and its share of the way to the next."""
        if not self.interpolate:
            return np.arange(start, stop) // self.cell - self.origin[axis], np.zeros(stop - start)
        before, share = between_centres(start, stop, self.shape[axis], self.cell)
        return before - self.origin[axis], share
