"""A raster on a grid that is rotated against it, is in another CRS, or is tied to the map by control points.

Asking PROJ for the place of every pixel would be exact, but twenty times slower than reading it. GDAL's warper
interpolates instead, along the rows of whatever region it is given, so its result changes with the blocks. Here the
places are interpolated in cells that are fixed to the grid, and the error of that is measured in each cell. Every pixel
that lands closer than that error to an edge between two pixels is then placed exactly.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from tiledthresh.block import ALL_VALID, Array, Region
from tiledthresh.grid import Georeference
from tiledthresh.kernels import reprojection
from tiledthresh.prepare.align.geodesy import between_images
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.read.rasters.resampled import NUDGE, no_data
from tiledthresh.source import Dependencies

CELL = 64  # pixels a side
SAFETY = 2  # times the error that was measured, since the largest may lie between the points where it was
PART = 2048  # pixels a side that are placed at once. The larger, the fewer tiles are decoded twice.
MOST_BYTES = 2**25  # of the raster's own pixels at a time
_PROBE = 0.382  # of a cell, along both sides: a point off the lattice, in case the longitudes wrap in step with it
_EXACT_BATCH = 2**16  # pixels that are given to PROJ at a time


class Reprojected(Raster):
    """`raster`, which lies at `own` on the map, on a grid of `sides` that lies at `target`."""

    def __init__(self, raster: Raster, own: Georeference, target: Georeference, sides: tuple[int, int]) -> None:
        self.raster, self.own, self.target = raster, own, target
        self.shape, self.dtype = (*raster.shape[:3], *sides), raster.dtype
        places = 9 * min(PART, sides[0]) * min(PART, sides[1])  # a row, a column and a flag for each pixel
        self.storage = replace(
            raster.storage,
            unit=(*raster.storage.unit[:3], 1, 1),
            buffer=raster.storage.buffer + places + min(2 * MOST_BYTES, 2 * self._bytes(math.prod(raster.shape))),
            slow_to_decode=True,
            sequential=False,
            may_be_invalid=True,
        )

    def _bytes(self, pixels: int) -> int:
        return pixels * (self.dtype.itemsize + 1)

    def dependencies(self, request: Request) -> Dependencies:
        if not self.storage.is_callers_array:
            return {}
        # One box around them all, since whoever reads may cut the request into other parts.
        boxes = [needed.region for _, needed, _, _ in self._parts(request) if needed]
        return self.raster.dependencies(request._replace(region=reduce(Region.joined, boxes))) if boxes else {}

    def pieces(self, request: Request) -> Iterator[Piece]:
        for part, needed, rows, columns in self._parts(request):
            if needed is None:
                yield no_data(part, self.dtype)
                continue
            values, valid = self.raster.gather(needed)
            out, out_valid = np.empty(part.shape, self.dtype), np.empty(part.shape, bool)
            for plane in np.ndindex(part.shape[:3]):
                reprojection.copy_from_places(
                    values[plane], ALL_VALID if valid is None else valid[plane], needed.region.y0, needed.region.x0,
                    rows, columns, out[plane].ravel(), out_valid[plane].ravel(),
                )  # fmt: skip
            yield Piece(part.t.start, part.z.start, part.region, out, None if out_valid.all() else out_valid)

    def _parts(self, request: Request) -> Iterator[tuple[Request, Request | None, Array, Array]]:
        """Yield parts of the request, each with what it needs of the raster, and its pixels' rows and columns there."""
        for tile in _even_parts(request.region, PART):
            yield from self._small_parts(request._replace(region=tile), *self._places(tile))

    def _small_parts(
        self, part: Request, rows: Array, columns: Array
    ) -> Iterator[tuple[Request, Request | None, Array, Array]]:
        """Halve a part until both it and what it needs of the raster are small enough to hold."""
        flat_rows, flat_columns = rows.ravel(), columns.ravel()
        box = Region(*reprojection.bounding_box(flat_rows, flat_columns, self.raster.shape[3:]))
        planes = math.prod(part.shape[:3])
        if min(box.shape) <= 0:
            yield part, None, flat_rows, flat_columns
        elif part.region.area == 1 or self._bytes(planes * max(box.area, part.region.area)) <= MOST_BYTES:
            yield part, part._replace(region=box), flat_rows, flat_columns
        else:
            for half in _even_parts(part.region, -(-max(part.region.shape) // 2)):
                at = half.within(part.region)
                yield from self._small_parts(part._replace(region=half), rows[at], columns[at])

    def _places(self, region: Region) -> tuple[Array, Array]:
        """Return the raster's row and column for each pixel of a region of the grid."""
        # The lattice has the cells' corners, the middles of their sides and their centres.
        down, across = (
            np.arange(start // CELL * CELL, ((stop - 1) // CELL + 1) * CELL + 1, CELL // 2)
            for start, stop in ((region.y0, region.y1), (region.x0, region.x1))
        )
        lattice = self._exactly(down[:, None], across)
        rows, columns = np.empty((2, *region.shape), np.int32)
        corners, size = np.ascontiguousarray(lattice[:, ::2, ::2]), self.raster.shape[3:]
        probes = self._exactly(down[:-1:2, None] + _PROBE * CELL, across[:-1:2] + _PROBE * CELL)
        errors = SAFETY * np.maximum(_interpolation_errors(lattice), _probe_errors(corners, probes)) + 10 * NUDGE
        if reprojection.interpolate_places(
            corners, errors, CELL, region.y0 % CELL, region.x0 % CELL, size, rows, columns
        ):
            doubtful = np.flatnonzero(rows == reprojection.DOUBTFUL)
            for start in range(0, doubtful.size, _EXACT_BATCH):
                y, x = np.divmod(doubtful[start : start + _EXACT_BATCH], region.shape[1])
                exact = np.nan_to_num(np.floor(self._exactly(y + region.y0, x + region.x0) + NUDGE), nan=-1)
                rows[y, x], columns[y, x] = exact[0].clip(-1, size[0]), exact[1].clip(-1, size[1])
        return rows, columns

    def _exactly(self, rows: Array, columns: Array) -> Array:
        """Return where the centres of these pixels of the grid lie in the raster."""
        return between_images(self.target, self.own, self.raster.shape[3:], rows + 0.5, columns + 0.5)


def _interpolation_errors(lattice: Array) -> Array:
    """Return for each cell how far bilinear interpolation from its corners misses its other five points."""
    corners = lattice[:, ::2, ::2]
    along_x, along_y = (corners[:, :, :-1] + corners[:, :, 1:]) / 2, (corners[:, :-1] + corners[:, 1:]) / 2
    across = np.abs(along_x - lattice[:, ::2, 1::2])
    down = np.abs(along_y - lattice[:, 1::2, ::2])
    centre = np.abs((along_x[:, :-1] + along_x[:, 1:]) / 2 - lattice[:, 1::2, 1::2])
    sides = np.maximum(across[:, :-1], across[:, 1:]) + np.maximum(down[:, :, :-1], down[:, :, 1:])
    return np.asarray(np.maximum(sides, centre).max(0))


def _probe_errors(corners: Array, probes: Array) -> Array:
    """Return for each cell how far bilinear interpolation from its corners misses its probe."""
    along_x = corners[:, :, :-1] * (1 - _PROBE) + corners[:, :, 1:] * _PROBE
    return np.asarray(np.abs(along_x[:, :-1] * (1 - _PROBE) + along_x[:, 1:] * _PROBE - probes).max(0))


def _even_parts(region: Region, side: int) -> list[Region]:
    """Cut a region into the fewest parts of about equal size that are at most `side` pixels a side."""
    rows, columns = (
        np.linspace(start, stop, -(-(stop - start) // side) + 1).round().astype(int).tolist()
        for start, stop in ((region.y0, region.y1), (region.x0, region.x1))
    )
    return [Region(*down, *across) for down in pairwise(rows) for across in pairwise(columns)]
