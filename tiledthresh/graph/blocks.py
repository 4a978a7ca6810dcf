"""How an image is cut into blocks. A block is a rectangle on a slab, which is a group of neighbouring planes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

from tiledthresh.block import Plane, Region
from tiledthresh.grid import Grid

BLOCK = 2048  # the side of a block of one plane, and so a few million pixels
Edges = tuple[int, ...]
Depth = tuple[int, int, int]  # the planes of a block along t, c and z
FLAT = (1, 1, 1)


def edges(size: int, step: int, halo: int) -> Edges:
    """Return where an axis is cut: at multiples of `step`. A last piece thinner than the halo joins the one before."""
    return (0, *range(step, size - max(halo, 1) + 1, step), size)


def deepened(depth: Depth, grid: Grid, tall: int, wide: int, pixels: int) -> Depth:
    """Multiply `depth` along z, then t, then c, for as long as a block of these sides stays within `pixels`."""
    area, steps = min(tall, grid.shape[3]) * min(wide, grid.shape[4]), list(depth)
    for axis in (2, 0, 1):
        times = max(pixels // (area * math.prod(steps)), 1)
        steps[axis] = min(steps[axis] * times, grid.shape[axis])
    return steps[0], steps[1], steps[2]


def slabs(grid: Grid, depth: Depth) -> list[list[Plane]]:
    """Return the planes of each slab."""
    t, c, z = (
        [range(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(grid.shape, depth, strict=False)
    )
    return [list(product(*box)) for box in product(t, c, z)]


def slab_of(depth: Sequence[int], plane: Plane) -> Plane:
    """Return the first plane of the slab that holds this plane."""
    t, c, z = plane
    return t - t % depth[0], c - c % depth[1], z - z % depth[2]


@dataclass(frozen=True, eq=False)
class Blocks:
    """A grid of blocks over all of an image or, as a panel, over a part of one slab."""

    slabs: Sequence[Sequence[Plane]]
    depth: Depth
    rows: Edges
    columns: Edges

    @classmethod
    def of(cls, grid: Grid, depth: Depth, tall: int, wide: int, halo: int = 0) -> "Blocks":
        """Cut a whole image into blocks of that depth, height and width."""
        height, width = grid.whole.shape
        return cls(slabs(grid, depth), depth, edges(height, tall, halo), edges(width, wide, halo))

    def region(self, row: int, column: int) -> Region:
        return Region(*self.rows[row : row + 2], *self.columns[column : column + 2])

    @property
    def planes(self) -> list[Plane]:
        return [plane for slab in self.slabs for plane in slab]

    @property
    def extent(self) -> Region:
        return Region(self.rows[0], self.rows[-1], self.columns[0], self.columns[-1])

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of slabs, rows and columns."""
        return len(self.slabs), len(self.rows) - 1, len(self.columns) - 1

    @property
    def chunks(self) -> tuple[Edges, Edges, Edges]:
        """The sizes of the blocks, as Dask takes them."""
        rows, columns = (tuple(b - a for a, b in pairwise(cuts)) for cuts in (self.rows, self.columns))
        return tuple(map(len, self.slabs)), rows, columns

    def panels(self, side: int) -> "Iterator[Blocks]":
        """Yield each slab in parts of up to `side` x `side` blocks."""
        rows, columns = (
            [cuts[start : start + side + 1] for start in range(0, len(cuts) - 1, side)]
            for cuts in (self.rows, self.columns)
        )
        for slab, down, across in product(self.slabs, rows, columns):
            yield Blocks([slab], self.depth, down, across)

    def with_margin(self, reach: int, whole: Region) -> "Blocks":
        """Return the blocks with a thin one added on each side where the image goes on."""
        return replace(self, rows=_widened(self.rows, reach, whole.y1), columns=_widened(self.columns, reach, whole.x1))


def _widened(cuts: Edges, reach: int, size: int) -> Edges:
    if cuts[0] > 0:
        cuts = (cuts[0] - reach, *cuts)
    if cuts[-1] < size:
        cuts = (*cuts, cuts[-1] + reach)
    return cuts
