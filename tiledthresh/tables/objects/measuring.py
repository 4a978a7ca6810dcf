"""Gathers the facts of each block's components: sums, minima and maxima that merge exactly across blocks.

`columns` turns the merged facts into the table's columns.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import Components
from tiledthresh.grid import Grid
from tiledthresh.kernels import objects as kernels
from tiledthresh.prepare.pixel_size import area_unit, pixel_areas
from tiledthresh.recipe.area import PixelWeights
from tiledthresh.tables.objects.numbering import first_runs, plane_numbers
from tiledthresh.tables.table_writer import NumberedBlock
from tiledthresh.units import METRE, in_micrometres

COARSER = 2**7  # weights are this much coarser than for a run's area, so that an int64 holds those of 2**40 pixels


@dataclass(frozen=True, eq=False)
class Measurer:
    """Measures components on one grid, and knows the physical size of its pixels."""

    grid: Grid
    through_z: bool
    unit: str | None = None
    size: float = 0  # the area or volume of a pixel or, with `scales`, of a weight of 1
    scales: PixelWeights | None = None

    @classmethod
    def of(cls, grid: Grid, through_z: bool) -> "Measurer":
        unit, (step, step_unit) = area_unit(grid), grid.step("z")
        depth = in_micrometres(step, step_unit) / (METRE if unit == "m2" else 1) if through_z else 1
        if not (unit and depth):
            return cls(grid, through_z)
        scales = PixelWeights.of(grid)
        area = scales.quantum * COARSER if scales else float(pixel_areas(grid, 0, 0))
        return cls(
            grid, through_z, unit=unit.replace("2", "3") if through_z else unit, size=area * depth, scales=scales
        )

    @property
    def axes(self) -> str:
        """The axes along which an object extends."""
        return "xyz" if self.through_z else "xy"

    def facts(self, found: NumberedBlock) -> ComponentFacts:
        """Return each component's pixel count, class and plane, and the sum and range of its coordinates."""
        own, core, planes = found.components, found.block.core, found.block.planes
        table = np.zeros((own.count, len(kernels.EXTENTS)), np.int64)
        kernels.add_extents(own.runs.firsts, own.runs.spans, own.owners, core.shape[0], table)
        local = dict(zip(kernels.EXTENTS, table.T, strict=True))
        pixels, first = local["pixels"].copy(), local["min_plane"]
        constant = {"class": own.runs.classes[first_runs(own)], "plane": plane_numbers(planes, self.grid)[first]}
        facts = ComponentFacts(sums={"pixels": pixels}, minima=constant)
        shifts = {"x": core.x0, "y": core.y0, "z": np.array([z for _, _, z in planes])[first] - first}
        for axis, name in zip(self.axes, ("x", "y", "plane"), strict=False):
            facts.sums[axis] = local[f"sum_{name}"] + pixels * shifts[axis]
            facts.minima[axis] = local[f"min_{name}"] + shifts[axis]
            facts.maxima[axis] = local[f"max_{name}"] + shifts[axis]
        if self.scales:
            facts.sums["weight"] = _weights(self.scales, own, core)
        return facts


def _weights(scales: PixelWeights, found: Components, core: Region) -> Array:
    """Return each component's area as an integer weight, on a map whose pixels differ in area."""
    totals, (height, width) = np.zeros(found.count, np.int64), core.shape
    counts = np.diff(found.runs.firsts)
    rows = (np.arange(counts.size, dtype=np.int32) % height).repeat(counts)
    for (start, stop), areas in zip(pairwise(scales.cuts), scales.areas, strict=True):
        if start < core.x1 and stop > core.x0:
            by_row = np.interp(np.arange(core.y0, core.y1), scales.rows, areas) / (scales.quantum * COARSER)
            lengths = np.diff(found.runs.spans.clip(max(start - core.x0, 0), min(stop - core.x0, width)))[:, 0]
            np.add.at(totals, found.owners, lengths * np.rint(by_row).astype(np.int64)[rows])
    return totals
