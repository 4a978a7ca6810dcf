"""Polygons as a raster that is 1 where a pixel's centre is inside any of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.prepare.align.frame import Frame, Level0
from tiledthresh.prepare.align.polygons import Outlines, PixelSpace, outlines
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.source import Storage
from tiledthresh.storage import Location

_PART = 2**19  # pixels that are drawn at a time


class RasterizedPolygons(Raster):
    """The polygons of a vector file. Each process reads the file for itself, so that this stays small when pickled."""

    def __init__(self, location: Location, image: Frame, level_0: Level0) -> None:
        self.space = PixelSpace.of(image, level_0)
        self.location, self.stamp = location, location.stamp()
        self.shape, self.dtype = (1, 1, 1, *self.space.shape), np.dtype(np.uint8)
        self.storage = Storage(buffer=2 * READ_BYTES + 2 * self.outlines.edges.nbytes)

    @property
    def outlines(self) -> Outlines:
        return outlines(self.location, self.stamp, self.space)

    @property
    def bounds(self) -> Region:
        """A box that holds every pixel inside the polygons."""
        points = self.outlines.edges.reshape(-1, 2)
        if not points.size:
            return Region(0, 0, 0, 0)
        (x0, y0), (x1, y1) = np.floor(points.min(0)), np.ceil(points.max(0))
        return Region(int(y0), int(y1), int(x0), int(x1)).clipped(Region(0, self.shape[3], 0, self.shape[4]))

    def pieces(self, request: Request) -> Iterator[Piece]:
        region, edges = request.region, self.outlines.edges
        edges = edges[(edges[..., 1].max(1) >= region.y0) & (edges[..., 1].min(1) <= region.y1)]
        for part in region.tiles(max(_PART // region.shape[1], 1), region.x1):
            yield Piece.flat(0, 0, part, _inside(edges, part)[None].view(np.uint8))


class Crossings(NamedTuple):
    """The places at which edges cross the rows of pixel centres, counted from a region's corner."""

    edges: Array  # the index of the edge
    rows: Array
    columns: Array  # of the first pixel to the right, from 0 up to and including the region's width
    is_downward: Array

    @classmethod
    def of(cls, edges: Array, region: Region) -> "Crossings":
        """Crossings are computed in the whole image's coordinates, so they do not depend on the region."""
        first, counts = rows_crossed(edges, region)
        edge = np.repeat(np.arange(len(edges)), counts)
        rows = first[edge] + np.arange(edge.size) - (counts.cumsum() - counts)[edge]
        (x0, y0), (x1, y1) = edges[edge].transpose(1, 2, 0)
        x = x0 + (rows + 0.5 - y0) * (x1 - x0) / (y1 - y0)
        columns = np.floor(x + 0.5).clip(region.x0, region.x1).astype(np.int64)
        return cls(edge, rows - region.y0, columns - region.x0, y1 > y0)


def rows_crossed(edges: Array, region: Region) -> tuple[Array, Array]:
    """Return the first row of the region whose centres each edge crosses, and the number of such rows."""
    start, end = np.ceil(edges[..., 1] - 0.5).clip(region.y0, region.y1).astype(np.int64).T
    return np.minimum(start, end), abs(end - start)


def _inside(edges: Array, region: Region) -> Array:
    """Return which pixel centres of a region have a winding number other than 0."""
    crossings = Crossings.of(edges, region)
    turns = np.zeros((region.shape[0], region.shape[1] + 1), np.int32)
    np.add.at(turns, (crossings.rows, crossings.columns), np.where(crossings.is_downward, 1, -1))
    return np.asarray(turns[:, :-1].cumsum(1, np.int32) != 0)
