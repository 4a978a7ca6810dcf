"""The physical area or volume of some of a mask's pixels, as every table gives it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.components.facts import Columns
from tiledthresh.errors import UsageError
from tiledthresh.grid import Grid
from tiledthresh.prepare.pixel_size import area_unit, pixel_areas
from tiledthresh.recipe.area import PixelWeights
from tiledthresh.units import METRE, in_micrometres, unit_side

COARSER = 2**7  # weights are this much coarser than for a run's area, so that an int64 holds those of 2**40 pixels


@dataclass(frozen=True, eq=False)
class PixelSizes:
    """The size of every pixel. On a map whose pixels differ in area each has an integer weight; otherwise it is 1."""

    measure: str  # "area" or "volume"
    unit: str
    quantum: float  # the size of a weight of 1
    weights: PixelWeights | None = None

    @classmethod
    def of(cls, grid: Grid, through_z: bool) -> "PixelSizes | None":
        """Return the areas of the pixels or, `through_z`, their volumes. Return None if those are not known."""
        unit, (step, step_unit) = area_unit(grid), grid.step("z")
        depth = in_micrometres(abs(step), step_unit) / (METRE if unit == "m2" else 1) if through_z else 1
        if not (unit and depth):
            return None
        weights = PixelWeights.of(grid)
        area = weights.quantum * COARSER if weights else float(pixel_areas(grid, 0, 0))
        if through_z:
            return cls("volume", unit.replace("2", "3"), area * depth, weights)
        return cls("area", unit, area, weights)

    def in_unit(self, unit: str) -> "PixelSizes":
        """Return the same sizes in another unit, such as ha."""
        power, examples = (3, "um3, mm3 or m3") if self.measure == "volume" else (2, "um2, mm2, m2, ha or km2")
        if not (side := unit_side(unit, power)):
            raise UsageError(f"--unit must be a unit of {self.measure} for this mask, such as {examples}; not {unit}")
        return replace(self, unit=unit, quantum=self.quantum * unit_side(self.unit, power) ** power / side**power)

    def strips(self, rows: Array, spans: Array, core: Region) -> Iterator[tuple[Array, Array]]:
        """Cut spans of a block's pixels into strips, and yield the spans in each with the weight of their pixels.

        A span is a first column and the one after its last. The block's planes lie one below the other in `rows`.
        """
        assert self.weights
        height, width = core.shape
        for (start, stop), areas in zip(pairwise(self.weights.cuts), self.weights.areas, strict=True):
            if start < core.x1 and stop > core.x0:
                by_row = np.interp(np.arange(core.y0, core.y1), self.weights.rows, areas)
                weights = np.rint(by_row / (self.weights.quantum * COARSER)).astype(np.int64)
                yield spans.clip(max(start - core.x0, 0), min(stop - core.x0, width)), weights[rows % height]

    def columns(self, weights: Array) -> Columns:
        """Return the size and its unit, for each sum of weights."""
        return {self.measure: weights * self.quantum, "unit": np.full(weights.size, self.unit)}
