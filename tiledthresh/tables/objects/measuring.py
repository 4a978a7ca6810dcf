"""From components to facts, which merge exactly, and from the facts of whole objects to the table's columns."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.components.facts import Columns, Facts
from tiledthresh.components.in_block import Components
from tiledthresh.grid import Grid
from tiledthresh.kernels import objects as kernels
from tiledthresh.pipeline.area import Scales
from tiledthresh.prepare.pixel_size import area_unit, pixel_areas
from tiledthresh.tables.objects import intensity
from tiledthresh.tables.objects.batches import Found
from tiledthresh.tables.objects.numbering import first_runs, plane_numbers
from tiledthresh.units import METRE, in_micrometres

COARSER = 2**7  # than the weights of a run's area, so that an int64 holds those of 2**40 pixels


@dataclass(frozen=True, eq=False)
class Ruler:
    """How objects are measured on one grid."""

    grid: Grid
    through_z: bool
    unit: str | None = None
    size: float = 0  # of a pixel or, with `scales`, of a weight of 1
    scales: Scales | None = None

    @classmethod
    def of(cls, grid: Grid, through_z: bool) -> "Ruler":
        unit, (step, step_unit) = area_unit(grid), grid.step("z")
        depth = in_micrometres(step, step_unit) / (METRE if unit == "m2" else 1) if through_z else 1
        if not (unit and depth):
            return cls(grid, through_z)
        scales = Scales.of(grid)
        area = scales.quantum * COARSER if scales else float(pixel_areas(grid, 0, 0))
        return cls(grid, through_z, unit.replace("2", "3") if through_z else unit, area * depth, scales)

    @property
    def axes(self) -> str:
        return "xyz" if self.through_z else "xy"

    def facts(self, found: Found) -> Facts:
        own, core, planes = found.components, found.block.core, found.block.planes
        table = np.zeros((own.count, len(kernels.EXTENTS)), np.int64)
        kernels.add_extents(own.runs.firsts, own.runs.spans, own.owners, core.shape[0], table)
        local = dict(zip(kernels.EXTENTS, table.T, strict=True))
        pixels, first = local["pixels"].copy(), local["min_plane"]
        constant = {"class": own.runs.classes[first_runs(own)], "plane": plane_numbers(planes, self.grid)[first]}
        facts = Facts({"pixels": pixels}, constant, {})
        shifts = {"x": core.x0, "y": core.y0, "z": np.array([z for _, _, z in planes])[first] - first}
        for axis, name in zip(self.axes, ("x", "y", "plane"), strict=False):
            facts.sums[axis] = local[f"sum_{name}"] + pixels * shifts[axis]
            facts.minima[axis] = local[f"min_{name}"] + shifts[axis]
            facts.maxima[axis] = local[f"max_{name}"] + shifts[axis]
        if self.scales:
            facts.sums["weight"] = _weights(self.scales, own, core)
        return facts

    def rows(self, ids: Array, facts: Facts) -> Columns:
        pixels = facts.sums["pixels"]
        rows = {"id": ids, "class": facts.minima["class"].astype(np.int64), "pixels": pixels}
        if self.unit:
            rows["volume" if self.through_z else "area"] = facts.sums.get("weight", pixels) * self.size
            rows["unit"] = np.full(ids.size, self.unit)
        rows |= {f"centroid_{axis}": facts.sums[axis] / pixels for axis in self.axes}
        for axis in self.axes:
            rows |= {f"min_{axis}": facts.minima[axis], f"max_{axis}": facts.maxima[axis]}
        planes = np.unravel_index(facts.minima["plane"], self.grid.shape[:3])
        for axis, size, index in zip("tcz", self.grid.shape, planes, strict=False):
            if size > 1 and axis not in self.axes:
                rows[axis] = index
        return rows | intensity.columns(facts) if "valid" in facts.sums else rows


def _weights(scales: Scales, found: Components, core: Region) -> Array:
    """Each component's area, on a map whose pixels differ in theirs."""
    totals, (height, width) = np.zeros(found.count, np.int64), core.shape
    counts = np.diff(found.runs.firsts)
    rows = (np.arange(counts.size, dtype=np.int32) % height).repeat(counts)
    for (start, stop), areas in zip(pairwise(scales.cuts), scales.areas, strict=True):
        if start < core.x1 and stop > core.x0:
            by_row = np.interp(np.arange(core.y0, core.y1), scales.rows, areas) / (scales.quantum * COARSER)
            lengths = np.diff(found.runs.spans.clip(max(start - core.x0, 0), min(stop - core.x0, width)))[:, 0]
            np.add.at(totals, found.owners, lengths * np.rint(by_row).astype(np.int64)[rows])
    return totals
