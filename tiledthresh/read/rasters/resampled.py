"""A raster on another grid whose axes run the same way: shifted, cropped, flipped, coarser or finer.

Each pixel takes the value of the raster's pixel that holds its centre, and is invalid if there is none. That is
computed from the pixel's own index alone, so the result does not depend on the region that is asked for.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.source import Dependencies

NUDGE = 1e-8  # of a pixel: a centre that lies on an edge, but for rounding, belongs to the pixel after the edge
_LARGEST_UNIT = 2**24  # pixels. A tile that covers more than this on the new grid is cheap enough to decode again.


class AxisTransform(NamedTuple):
    """Along one axis, a position on the grid is `start + step * position` on the raster. Both count from the corner."""

    start: float = 0
    step: float = 1
    last: float = math.inf  # an index beyond this becomes this, for a raster whose size was rounded down
    centres_only: bool = False  # whether a centre that misses the raster's centres gets the index -1

    @classmethod
    def picking(cls, indices: range) -> "AxisTransform":
        """Return the transform onto an axis that has only these of the raster's indices."""
        return cls(indices.start + (1 - indices.step) / 2, indices.step)

    def then(self, other: "AxisTransform") -> "AxisTransform":
        return AxisTransform(other.start + other.step * self.start, other.step * self.step)

    def inverse(self) -> "AxisTransform":
        return AxisTransform(-self.start / self.step, 1 / self.step)

    def is_identity(self, size: int, own_size: int) -> bool:
        """Whether a grid's axis of `size` is the raster's axis of `own_size`, pixel for pixel."""
        return size == own_size and np.array_equal(self.indices(0, size), np.arange(size))

    def indices(self, first: int, stop: int) -> Array:
        """Return the raster's index for each of the grid's from `first` up to `stop`."""
        positions = self.start + self.step * (np.arange(first, stop) + 0.5)
        indices = np.minimum(np.floor(positions + NUDGE), self.last).astype(np.int64)
        return np.where(np.isclose(positions % 1, 0.5), indices, -1) if self.centres_only else indices


class Resampled(Raster):
    """The raster on a grid of another height and width. By default the two cover the same extent."""

    def __init__(
        self,
        raster: Raster,
        sides: tuple[int, ...],
        down: AxisTransform | None = None,
        across: AxisTransform | None = None,
    ) -> None:
        t, c, z, height, width = raster.shape
        self.raster, self.shape, self.dtype = raster, (t, c, z, sides[0], sides[1]), raster.dtype
        self.down = down or AxisTransform(0, height / sides[0])
        self.across = across or AxisTransform(0, width / sides[1])
        *planes, tall, wide = raster.storage.unit
        tall = min(math.ceil(tall / abs(self.down.step) - NUDGE), sides[0])
        wide = min(math.ceil(wide / abs(self.across.step) - NUDGE), sides[1])
        if tall * wide > max(_LARGEST_UNIT, math.prod(raster.storage.unit[3:])):
            tall = wide = 1
        is_covered = _covers(self.down, sides[0], height) and _covers(self.across, sides[1], width)
        self.storage = replace(
            raster.storage,
            unit=(planes[0], planes[1], planes[2], tall, wide),
            may_be_invalid=raster.storage.may_be_invalid or not is_covered,
        )

    @classmethod
    def cropped(cls, raster: Raster, box: Region) -> "Resampled":
        return cls(raster, box.shape, AxisTransform(box.y0), AxisTransform(box.x0))

    def _needed(self, request: Request) -> tuple[Request | None, Array, Array]:
        """Return what to read of the raster, if anything, and its row and column for each of the request's."""
        y0, y1, x0, x1 = request.region
        rows, columns = self.down.indices(y0, y1), self.across.indices(x0, x1)
        inside = [
            own[(own >= 0) & (own < size)] for own, size in zip((rows, columns), self.raster.shape[3:], strict=True)
        ]
        if not all(each.size for each in inside):
            return None, rows, columns
        region = Region(*(end for each in inside for end in (int(each.min()), int(each.max()) + 1)))
        return request._replace(region=region), rows, columns

    def dependencies(self, request: Request) -> Dependencies:
        needed, _, _ = self._needed(request)
        return self.raster.dependencies(needed) if needed else {}

    def pieces(self, request: Request) -> Iterator[Piece]:
        needed, rows, columns = self._needed(request)
        if needed is None:
            yield no_data(request, self.dtype)
            return
        for piece in self.raster.pieces(needed):
            part = _part_within(request.region, rows, columns, piece.region)
            if min(part.shape) > 0:
                down, across = part.within(request.region)
                y, x = rows[down] - piece.region.y0, columns[across] - piece.region.x0
                valid = None if piece.valid is None else _taken(piece.valid, y, x)
                yield piece._replace(region=part, values=_taken(piece.values, y, x), valid=valid)
        for part in _around(_part_within(request.region, rows, columns, needed.region), request.region):
            yield no_data(request._replace(region=part), self.dtype)


class ResampledPlanes(Raster):
    """The raster with other numbers of planes along t and z. With a step of 0, one plane stands for all."""

    def __init__(self, raster: Raster, times: int, depths: int, along_t: AxisTransform, along_z: AxisTransform) -> None:
        own_times, c, own_depths, y, x = raster.shape
        self.raster, self.along_t, self.along_z = raster, along_t, along_z
        self.shape, self.dtype = (times, c, depths, y, x), raster.dtype
        t, bands, z, tall, wide = raster.storage.unit
        t = min(t, times) if along_t.step == 1 else 1
        z = min(z, depths) if along_z.step == 1 else 1
        is_covered = _covers(along_t, times, own_times) and _covers(along_z, depths, own_depths)
        self.storage = replace(
            raster.storage,
            unit=(t, bands, z, tall, wide),
            may_be_invalid=raster.storage.may_be_invalid or not is_covered,
        )

    def _parts(self, request: Request) -> Iterator[tuple[Request, Request | None]]:
        """Cut the request into parts, and yield each with the raster's planes that fill it, if any do."""
        times = _runs(self.along_t, request.t, self.raster.shape[0])
        depths = _runs(self.along_z, request.z, self.raster.shape[2])
        for (t, own_t), (z, own_z) in product(times, depths):
            yield request._replace(t=t, z=z), request._replace(t=own_t, z=own_z) if own_t and own_z else None

    def dependencies(self, request: Request) -> Dependencies:
        reads = (needed for _, needed in self._parts(request) if needed)
        return {key: graph for needed in reads for key, graph in self.raster.dependencies(needed).items()}

    def pieces(self, request: Request) -> Iterator[Piece]:
        for part, needed in self._parts(request):
            if needed is None:
                yield no_data(part, self.dtype)
                continue
            copies = (len(part.t) // len(needed.t), len(part.z) // len(needed.z))
            for piece in self.raster.pieces(needed):
                yield Piece(
                    t=part.t.start + piece.t - needed.t.start,
                    z=part.z.start + piece.z - needed.z.start,
                    region=piece.region,
                    values=_repeated(piece.values, *copies),
                    valid=None if piece.valid is None else _repeated(piece.valid, *copies),
                )


def no_data(request: Request, dtype: np.dtype[Any]) -> Piece:
    """Return a piece that covers the request and has no valid pixel."""
    values, valid = np.broadcast_to(dtype.type(0), request.shape), np.broadcast_to(False, request.shape)
    return Piece(request.t.start, request.z.start, request.region, values, valid)


def _covers(transform: AxisTransform, size: int, own_size: int) -> bool:
    """Whether a raster's axis of `own_size` has a pixel for each of the grid's."""
    indices = transform.indices(0, size)
    return bool(indices.min() >= 0 and indices.max() < own_size)


def span_within(indices: Array, start: int, stop: int) -> range:
    """Return the positions at which rising or falling indices lie from `start` up to `stop`."""
    found = np.flatnonzero((indices >= start) & (indices < stop))
    return range(int(found[0]), int(found[-1]) + 1) if found.size else range(0)


def _part_within(region: Region, rows: Array, columns: Array, own: Region) -> Region:
    """Return the part of the grid's `region` whose pixels come from the raster's region `own`."""
    down, across = span_within(rows, own.y0, own.y1), span_within(columns, own.x0, own.x1)
    return Region(region.y0 + down.start, region.y0 + down.stop, region.x0 + across.start, region.x0 + across.stop)


def _taken(values: Array, rows: Array, columns: Array) -> Array:
    """Return these rows and columns of the last two axes. Consecutive ones are not copied."""
    for axis, indices in ((-1, columns), (-2, rows)):
        if (np.diff(indices) == 1).all():
            values = values.swapaxes(axis, -1)[..., indices[0] : indices[-1] + 1].swapaxes(axis, -1)
        else:
            values = values.take(indices, axis)
    return values


def _around(inner: Region, outer: Region) -> list[Region]:
    """Return the rectangles that make up `outer` without `inner`."""
    above, below = outer._replace(y1=inner.y0), outer._replace(y0=inner.y1)
    left, right = inner._replace(x0=outer.x0, x1=inner.x0), inner._replace(x0=inner.x1, x1=outer.x1)
    return [each for each in (above, below, left, right) if each.area]


def _runs(transform: AxisTransform, wanted: range, size: int) -> list[tuple[range, range]]:
    """Cut `wanted` into runs, each with the raster's planes that fill it: as many, or one for all, or none."""
    indices = [index if 0 <= index < size else -1 for index in transform.indices(wanted.start, wanted.stop).tolist()]
    if indices[0] >= 0 and indices == list(range(indices[0], indices[0] + len(wanted))):
        return [(wanted, range(indices[0], indices[-1] + 1))]
    runs, start = [], wanted.start
    for index, same in groupby(indices):
        stop = start + len(list(same))
        runs.append((range(start, stop), range(index, index + 1) if index >= 0 else range(0)))
        start = stop
    return runs


def _repeated(values: Array, along_t: int, along_z: int) -> Array:
    bands, t, z, y, x = values.shape
    return np.broadcast_to(values, (bands, t * along_t, z * along_z, y, x))
