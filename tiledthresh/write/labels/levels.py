"""The coarser levels of a label image, which have the sizes of the image's own. A pixel takes the first value it
covers.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import Array, Block, Pixels, Plane, Region, stacked
from tiledthresh.source import Dependencies, Storage
from tiledthresh.write.labels.host import Level
from tiledthresh.write.pyramid import Pyramid


@dataclass(frozen=True)
class SampledLevel:
    """A coarser level, as a source that picks its pixels from a finer level that has been written."""

    finer: Pyramid
    target: Pyramid
    factors: tuple[float, ...]  # along t, c, z, y, x
    storage: Storage = Storage()

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.finer.dtype

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return {}

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, object]) -> Pixels:
        rows, columns = self._at(3, np.arange(region.y0, region.y1)), self._at(4, np.arange(region.x0, region.x1))
        return Pixels(stacked([self.finer.picked(self._plane(plane), rows, columns) for plane in planes]))

    def store(self, block: Block) -> None:
        for plane, values in zip(block.planes, block.values, strict=True):
            self.target.write(plane, block.core.y0, block.core.x0, values, 0, range(1))

    def _plane(self, plane: Plane) -> Plane:
        t, c, z = (int(self._at(axis, np.array(index))) for axis, index in enumerate(plane))
        return t, c, z

    def _at(self, axis: int, indices: Array) -> Array:
        return np.minimum((indices * self.factors[axis] + 1e-6).astype(np.int64), self.finer.grid.shape[axis] - 1)


def upper_levels(full: Pyramid, levels: Sequence[Level]) -> Iterator[SampledLevel]:
    """Yield the levels above 0, in the order in which they must be stored."""
    stored = [full]
    for number, level in enumerate(levels[1:], 1):
        t, _, z, y, x = level.shape
        target = replace(full, grid=replace(full.grid, shape=(t, full.grid.shape[1], z, y, x)), single_level=number)
        finer = max((each for each in range(1, number) if _holds(levels[each], level)), default=0)
        factors = tuple(own / its for own, its in zip(level.factors, levels[finer].factors, strict=True))
        yield SampledLevel(stored[finer], target, factors)
        stored.append(target)


def _holds(finer: Level, level: Level) -> bool:
    """Whether `finer` has every pixel of level 0 that `level` takes."""
    return all(
        own % its == 0 and (size - 1) * own / its < available
        for own, its, size, available in zip(level.factors, finer.factors, level.shape, finer.shape, strict=True)
    )
