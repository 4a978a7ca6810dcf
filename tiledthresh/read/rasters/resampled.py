"""A raster wrapper that changes an image's height and width, by taking the nearest pixel."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.source import Dependencies


class Resampled(Raster):
    """A raster stretched to the height and width `sides`. Each pixel takes the value under its centre."""

    def __init__(self, raster: Raster, sides: tuple[int, ...]) -> None:
        t, c, z, *_ = raster.shape
        self.raster, self.shape, self.dtype = raster, (t, c, z, sides[0], sides[1]), raster.dtype
        self.storage = replace(raster.storage, unit=(1, 1, 1, 1, 1))

    def _source_request(self, request: Request) -> tuple[Request, Array, Array]:
        """Return the request to the wrapped raster, and the row and column there of each requested pixel."""
        y0, y1, x0, x1 = request.region
        rows, columns = (
            (2 * np.arange(start, stop) + 1) * self.raster.shape[axis] // (2 * self.shape[axis])
            for start, stop, axis in ((y0, y1, 3), (x0, x1, 4))
        )
        region = Region(int(rows[0]), int(rows[-1]) + 1, int(columns[0]), int(columns[-1]) + 1)
        return request._replace(region=region), rows, columns

    def dependencies(self, request: Request) -> Dependencies:
        inner, _, _ = self._source_request(request)
        return self.raster.dependencies(inner)

    def pieces(self, request: Request) -> Iterator[Piece]:
        inner, rows, columns = self._source_request(request)
        for t, z, (y0, y1, x0, x1), values, valid in self.raster.pieces(inner):
            top, bottom = rows.searchsorted([y0, y1]).tolist()
            left, right = columns.searchsorted([x0, x1]).tolist()
            if top < bottom and left < right:
                down, across = rows[top:bottom] - y0, columns[left:right] - x0
                y, x = request.region.y0, request.region.x0
                valid = None if valid is None else valid.take(across, -1).take(down, -2)
                region = Region(y + top, y + bottom, x + left, x + right)
                yield Piece(t, z, region, values.take(across, -1).take(down, -2), valid)
