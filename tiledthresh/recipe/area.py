"""The area of the foreground, also on maps whose pixels differ in size, such as those in degrees.

Each pixel gets a whole-number weight in proportion to its area. Sums of integers are exact, so the area is the same
however the image is cut into blocks.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tiledthresh.block import NODATA, Array
from tiledthresh.grid import Grid
from tiledthresh.prepare.pixel_size import area_unit, pixel_areas, sampled_areas

LARGEST = 2**30  # the weight of the largest pixel
TOLERANCE = 5e-4  # the share by which a pixel's area may vary within a cell of the lattice
MOST_CELLS = 192  # a side
MOST_CELLS_OFF_EARTH = 48  # where some pixels are in space, since each of those is slow to find


class Weight(NamedTuple):
    """A number of foreground pixels, and the sum of their weights."""

    pixels: int = 0
    total: int = 0


@dataclass(frozen=True, eq=False)
class PixelWeights:
    """The weight of every pixel. The image is cut into strips of columns, and each is interpolated between `rows`."""

    rows: Array
    cuts: tuple[int, ...]  # the columns between the strips, with both ends
    areas: Array  # on the axes strip, row; 0 beyond the Earth's edge
    quantum: float  # the area of a weight of 1

    @classmethod
    def of(cls, grid: Grid) -> "PixelWeights | None":
        """Return the weights for a grid, or None if all its pixels have the same area."""
        sample, (height, width) = sampled_areas(grid), grid.whole.shape
        if np.isnan(sample).all() or np.ptp(sample) == 0:
            return None
        rows = np.linspace(0, height - 1, min(_cells(sample, 0) + 1, height))
        cuts = np.linspace(0, width, min(_cells(sample, 1), width) + 1).round().astype(int)
        areas = pixel_areas(grid, rows, (cuts[:-1, None] + cuts[1:, None] - 1) / 2)
        return cls(rows, tuple(cuts.tolist()), np.nan_to_num(areas), float(np.nanmax(areas)) / LARGEST)

    def weigh(self, labels: Array, top: int, left: int) -> Weight:
        """Weigh the foreground of a mask on the axes plane, y, x, whose first pixel is at `top`, `left`."""
        rows, pixels, total = top + np.arange(labels.shape[1]), 0, 0
        for (start, stop), areas in zip(pairwise(self.cuts), self.areas, strict=True):
            strip = labels[..., max(start - left, 0) : max(stop - left, 0)]
            if strip.size:
                counts = sum(map(_foreground_by_row, strip), np.zeros(len(rows), np.int64))
                weights = np.rint(np.interp(rows, self.rows, areas) / self.quantum).astype(np.int64)
                pixels, total = pixels + int(counts.sum()), total + int(counts @ weights)
        return Weight(pixels, total)


def _foreground_by_row(labels: Array) -> Array:
    packed = np.packbits((labels != 0) & (labels != NODATA), axis=1)  # many times faster than count_nonzero by rows
    return np.asarray(np.bitwise_count(packed).sum(1, np.int64))


def _cells(sample: Array, axis: int) -> int:
    """Return how many cells are needed along an axis for the pixels of each to be within `TOLERANCE`."""
    if np.isnan(sample).any():
        return MOST_CELLS_OFF_EARTH
    spread = (np.ptp(sample, axis) / sample.max(axis)).max()
    return min(max(math.ceil(spread / TOLERANCE), 1), MOST_CELLS)


def foreground_area(grid: Grid, pixels: int, weights: PixelWeights | None, weight: Weight) -> float | None:
    """Return the area of that many foreground pixels, in the grid's `area_unit`, or None if the size is not known."""
    if not area_unit(grid):
        return None
    return float(weight.total * weights.quantum if weights else pixels * pixel_areas(grid, 0, 0))
