"""Regions that are the ids of a label image, which may have any resolution."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, Block, Pixels, Plane, Region, as_rows
from tiledthresh.components.in_block import Runs
from tiledthresh.prepare.regions.masks import dependencies_computed
from tiledthresh.source import Given, Wrapper
from tiledthresh.tables.regions.base import Regions, Shapes, Spans, SpansOf

_TILE = 1024  # the side of the squares in which points are looked up


@dataclass(frozen=True, eq=False)
class Ids(Wrapper):
    """A label image on the mask's grid, which is 0 wherever it has no id."""

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        values, valid = self.source.read(planes, region, given)
        is_id = values > 0 if valid is None else (values > 0) & valid
        return Pixels(np.where(is_id, values, values.dtype.type(0)), None)


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelRegions(Regions):
    """Each id is a region, whether or not its pixels touch."""

    beside: Ids
    outline: Callable[[], Shapes]

    def within(self, extent: Region) -> SpansOf:
        return _spans

    def at(self, planes: Array, rows: Array, columns: Array) -> Array:
        y, x = (np.floor(each + 0.5).astype(np.int64) for each in (rows, columns))
        found = np.zeros(y.size, np.int64)
        tiles, tile_of = np.unique(np.column_stack([planes, y // _TILE, x // _TILE]), axis=0, return_inverse=True)
        order, ends = tile_of.ravel().argsort(), np.bincount(tile_of.ravel()).cumsum()
        for (t, c, z, _, _), own in zip(tiles.tolist(), np.split(order, ends)[:-1], strict=True):
            box = Region(int(y[own].min()), int(y[own].max()) + 1, int(x[own].min()), int(x[own].max()) + 1)
            given = dependencies_computed(self.beside, [(t, c, z)], box)
            found[own] = self.beside.read([(t, c, z)], box, given).values[0, y[own] - box.y0, x[own] - box.x0]
        return found

    def shapes(self) -> Shapes:
        return self.outline()


def _spans(block: Block) -> Iterator[Spans]:
    assert block.beside is not None
    runs = Runs.of_any(as_rows(np.ascontiguousarray(block.beside)))
    yield Spans(runs.rows.astype(np.int64), runs.spans.astype(np.int64), runs.classes.astype(np.int64))
