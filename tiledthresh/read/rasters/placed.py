"""Raster wrappers that move pixels: `Cropped` cuts out a box, and `Placed` lays a raster over another grid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.source import Dependencies


class Cropped(Raster):
    """The part of a raster that lies inside `box`."""

    def __init__(self, raster: Raster, box: Region) -> None:
        self.raster, self.box, self.dtype, self.storage = raster, box, raster.dtype, raster.storage
        self.shape = (*raster.shape[:3], *box.shape)

    def _source_request(self, request: Request) -> Request:
        return request._replace(region=_moved(request.region, self.box.y0, self.box.x0))

    def dependencies(self, request: Request) -> Dependencies:
        return self.raster.dependencies(self._source_request(request))

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in self.raster.pieces(self._source_request(request)):
            yield piece._replace(region=_moved(piece.region, -self.box.y0, -self.box.x0))


def _moved(region: Region, down: int, across: int) -> Region:
    return Region(region.y0 + down, region.y1 + down, region.x0 + across, region.x1 + across)


class AxisTransform(NamedTuple):
    """Maps a position along one axis of the grid to `start + step * position` on the raster, from pixel corners."""

    start: float
    step: float

    def under(self, first: int, stop: int) -> Array:
        """Return the raster's pixels that hold the centres of the grid's pixels from `first` up to `stop`."""
        return np.floor(self.start + self.step * (np.arange(first, stop) + 0.5) + 1e-9).astype(np.int64)


class Placed(Raster):
    """A raster on another grid. Each pixel takes the value under its centre, and is invalid outside the raster."""

    def __init__(self, raster: Raster, sides: tuple[int, int], down: AxisTransform, across: AxisTransform) -> None:
        self.raster, self.down, self.across = raster, down, across
        self.shape, self.dtype = (*raster.shape[:3], *sides), raster.dtype
        buffer = raster.storage.buffer + 4 * READ_BYTES
        self.storage = replace(raster.storage, unit=(1, 1, 1, 1, 1), may_be_invalid=True, buffer=buffer)

    def _source_request(self, request: Request) -> tuple[Request, Array, Array]:
        """Return the request to the wrapped raster, and the row and column there of each requested pixel."""
        y0, y1, x0, x1 = request.region
        rows, columns = self.down.under(y0, y1), self.across.under(x0, x1)
        region = Region(int(rows.min()), int(rows.max()) + 1, int(columns.min()), int(columns.max()) + 1)
        whole = Region(0, self.raster.shape[3], 0, self.raster.shape[4])
        return request._replace(region=region.clipped(whole)), rows, columns

    def dependencies(self, request: Request) -> Dependencies:
        inner, _, _ = self._source_request(request)
        return self.raster.dependencies(inner) if min(inner.region.shape) > 0 else {}

    def pieces(self, request: Request) -> Iterator[Piece]:
        inner, rows, columns = self._source_request(request)
        values, valid = np.zeros(request.shape, self.dtype), np.zeros(request.shape, bool)
        for piece in self.raster.pieces(inner) if min(inner.region.shape) > 0 else ():
            y0, y1, x0, x1 = piece.region
            down, across = _slice_between(rows, y0, y1), _slice_between(columns, x0, x1)
            at = (*piece.within(inner)[:3], down, across)
            y, x = rows[down] - y0, columns[across] - x0
            values[at] = piece.values.take(x, -1).take(y, -2)
            valid[at] = True if piece.valid is None else piece.valid.take(x, -1).take(y, -2)
        yield Piece(request.t.start, request.z.start, request.region, values, valid)


def _slice_between(indices: Array, start: int, stop: int) -> slice:
    """Return the slice of `indices`, which rise or fall, whose values lie from `start` up to `stop`."""
    found = np.flatnonzero((indices >= start) & (indices < stop))
    return slice(found[0], found[-1] + 1) if found.size else slice(0)
