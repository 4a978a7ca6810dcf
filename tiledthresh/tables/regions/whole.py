"""The whole image as the only region."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, Block, Region
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.regions.base import Regions, Shapes, Spans, SpansOf


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeImage(Regions):
    mask: Mask

    def within(self, extent: Region) -> SpansOf:
        return _every_row

    def at(self, planes: Array, rows: Array, columns: Array) -> Array:
        return np.ones(rows.size, np.int64)

    def shapes(self) -> Shapes:
        import shapely

        from tiledthresh.tables.outlines.coordinates import Placement

        place, (height, width) = Placement.of(self.mask, in_degrees=False), self.mask.image.grid.whole.shape
        return Shapes(place.transform(np.array([shapely.box(0, 0, width, height)]), False), place.crs)


def _every_row(block: Block) -> Iterator[Spans]:
    height, width = block.core.shape
    rows = np.arange(len(block.planes) * height)
    yield Spans(rows, np.tile([0, width], (rows.size, 1)), np.ones(rows.size, np.int64))
