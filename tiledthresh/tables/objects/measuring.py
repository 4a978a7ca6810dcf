"""Gathers the facts of each block's components: sums, minima and maxima that merge exactly across blocks.

`columns` turns the merged facts into the table's columns.
"""

from dataclasses import dataclass

import numpy as np

from tiledthresh.components.facts import ComponentFacts
from tiledthresh.grid import Grid
from tiledthresh.kernels import objects as kernels
from tiledthresh.tables.objects.intensity_sums import ChannelSums
from tiledthresh.tables.objects.numbering import first_runs, plane_numbers
from tiledthresh.tables.objects.shape import moments
from tiledthresh.tables.pixel_sizes import PixelSizes
from tiledthresh.tables.table_writer import NumberedBlock, TableRequest


@dataclass(frozen=True, eq=False)
class Measurer:
    """Measures components on one grid."""

    grid: Grid
    through_z: bool
    sizes: PixelSizes | None  # if the physical size of the pixels is known
    shape: bool
    labels: bool
    channels: tuple[ChannelSums, ...]  # of --intensity

    @classmethod
    def of(cls, request: TableRequest, channels: tuple[ChannelSums, ...]) -> "Measurer":
        grid, through_z = request.mask.image.grid, request.through_z
        sizes = PixelSizes.of(grid, through_z)
        return cls(grid, through_z, sizes, shape=request.shape, labels=request.labels, channels=channels)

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
        if self.sizes and self.sizes.weights:
            weights = facts.sums["weight"] = np.zeros(own.count, np.int64)
            for spans, each_pixel in self.sizes.strips(own.runs.rows, own.runs.spans, core):
                np.add.at(weights, own.owners, np.diff(spans)[:, 0] * each_pixel)
        if self.shape:
            facts.sums.update(moments(found, self.axes))
        return facts
