"""Measures the share of foreground in each square of a grid on the source's level 0.

Areas are whole numbers of a fine unit, so their sums are the same for any blocks and a full square has a cover of 1.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tiledthresh.block import Array, Block
from tiledthresh.components.in_block import ranges
from tiledthresh.engine.plan import Demand
from tiledthresh.measure.merging import storable
from tiledthresh.prepare.align.frame import Level0
from tiledthresh.tables.mask import classes

UNITS = 2**26  # along a square's side, at most: its area is then exact as a float64
BAND = 2**18  # squares that are put together at a time


@dataclass(frozen=True)
class SquareAxis:
    """Where the mask's pixels lie among the squares, along one axis. Lengths are in the fine unit."""

    count: int  # of the squares that are wholly inside the source
    side: int
    stride: int  # from one square to the next, which is less than `side` if they overlap
    origin: float
    pixel: float

    @classmethod
    def of(cls, length: int, size: int, stride: int, origin: float, downsample: float) -> "SquareAxis":
        """Choose the unit. If possible it divides the pixels of both level 0 and the mask, so nothing is rounded."""
        most = max(UNITS // size, 1)
        units = most - most % Fraction(downsample).limit_denominator(most).denominator
        count = max((length - size) // stride + 1, 0)
        return cls(count, size * units, stride * units, origin * units, downsample * units)

    def overlaps(self, start: int, stop: int) -> tuple[int, csr_array]:
        """Return the first square that these pixels meet, and a matrix of overlaps by square and pixel."""
        edges = np.rint(self.origin + np.arange(start, stop + 1) * self.pixel).astype(np.int64)
        first = min(max(int(edges[0] - self.side) // self.stride + 1, 0), self.count)
        lows = np.arange(first, min(-(-int(edges[-1]) // self.stride), self.count)) * self.stride
        highs = lows + self.side
        first_pixels = edges[1:].searchsorted(lows, side="right")
        counts = edges[:-1].searchsorted(highs) - first_pixels
        squares, pixels = np.arange(lows.size).repeat(counts), ranges(first_pixels, counts)
        lengths = np.minimum(edges[pixels + 1], highs[squares]) - np.maximum(edges[pixels], lows[squares])
        return first, csr_array((lengths, (squares, pixels)), (lows.size, stop - start))


@storable
@dataclass(frozen=True, eq=False)
class Covered:
    """The area of a block's foreground in each square that the block meets, from that row and column on."""

    row: int
    column: int
    areas: Array


class PatchRows(NamedTuple):
    """The patches in one band of the grid, and the share of foreground in each."""

    corners: Array  # x, y of the top left ones, in pixels of level 0
    covers: Array


@dataclass(frozen=True)
class PatchGrid:
    """The squares of `size` pixels, one every `stride` pixels, that lie wholly inside the source."""

    size: int
    stride: int
    down: SquareAxis
    across: SquareAxis

    @classmethod
    def of(cls, level_0: Level0, size: int, overlap: int = 0) -> "PatchGrid":
        axes = zip(level_0.shape, level_0.origin, level_0.downsample, strict=True)
        stride = size - overlap
        return cls(
            size, stride, *(SquareAxis.of(length, size, stride, origin, factor) for length, origin, factor in axes)
        )

    @property
    def count(self) -> int:
        return self.down.count * self.across.count

    def demand(self, shape: tuple[int, int]) -> Demand:
        """Return the memory needed for a mask of that shape, whose pixels may each span many squares."""
        rows, columns = (axis.pixel / axis.stride for axis in (self.down, self.across))
        more = self.size / self.stride  # squares begin before a block and reach into it
        met = min(self.count, math.ceil(shape[0] * rows + more) * math.ceil(shape[1] * columns + more))
        return Demand(work=20 + 16 * rows + 8 * rows * columns, held=8 * met, finishing=300 * BAND)

    def measure_block(self, block: Block) -> list[Covered]:
        """Return the block's foreground in each square, in a list that is empty if it has none."""
        foreground, core = classes(block)[0] > 0, block.core
        if not foreground.any():
            return []
        (row, down), (column, across) = self.down.overlaps(core.y0, core.y1), self.across.overlaps(core.x0, core.x1)
        return [Covered(row, column, (across @ (down @ foreground).T).T)]

    def select_patches(self, reports: Sequence[Covered], min_cover: float) -> Iterator[PatchRows]:
        """Yield the squares that have at least `min_cover`, in reading order, a band of rows at a time."""
        step = max(BAND // max(self.across.count, 1), 1)
        for top in range(0, self.down.count, step):
            covers = self._areas(reports, top, min(top + step, self.down.count)) / (self.down.side * self.across.side)
            rows, columns = np.nonzero(covers >= min_cover)
            yield PatchRows(np.column_stack([columns, rows + top]) * self.stride, covers[rows, columns])

    def _areas(self, reports: Sequence[Covered], top: int, bottom: int) -> Array:
        areas = np.zeros((bottom - top, self.across.count), np.int64)
        for each in reports:
            height, width = each.areas.shape
            start, stop = max(each.row, top), min(each.row + height, bottom)
            if start < stop:
                part = each.areas[start - each.row : stop - each.row]
                areas[start - top : stop - top, each.column : each.column + width] += part
        return areas
