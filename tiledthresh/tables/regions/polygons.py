"""Regions that are the features of a vector file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely

from tiledthresh.block import Array, Block, Region
from tiledthresh.components.in_block import ranges
from tiledthresh.errors import InputError
from tiledthresh.prepare.align.polygons import Parts, PixelSpace, edges_of, in_pixels
from tiledthresh.prepare.align.rasterize import Crossings, rows_crossed
from tiledthresh.prepare.pixel_size import reprojected
from tiledthresh.read.vectors import Layer, read_layers, vector_files
from tiledthresh.storage import Location
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.regions.base import Regions, Shapes, Spans, SpansOf
from tiledthresh.tables.regions.properties import property_columns

CROSSINGS = 2**17  # of edges with rows, that a task works on at a time
POLYGONS = 256  # that are turned into edges at a time, which takes several copies of them


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges of polygons in the mask's pixels. The polygons are sorted by their regions."""

    edges: Array  # as `edges_of` returns them
    firsts: Array  # each polygon's first edge, and at the end the number of edges
    boxes: Array  # on the axes left, top, right or bottom; polygon
    regions: Array  # the number of each polygon's region

    @classmethod
    def of(cls, polygons: Parts) -> "Edges":
        order = polygons.features.argsort(kind="stable")
        shapes = polygons.shapes[order]
        counts = shapely.get_num_coordinates(shapes) - shapely.get_num_interior_rings(shapes) - 1
        firsts = np.concatenate([[0], counts.cumsum()])
        edges = np.empty((firsts[-1], 2, 2))
        for start, stop in pairwise([*range(0, shapes.size, POLYGONS), shapes.size]):
            edges[firsts[start] : firsts[stop]] = edges_of(shapes[start:stop])
        return cls(edges, firsts, np.ascontiguousarray(shapely.bounds(shapes).T), polygons.features[order] + 1)

    def near(self, extent: Region) -> "Edges":
        """Return the polygons whose boxes meet the extent, with only the edges that cross its rows."""
        left, top, right, bottom = self.boxes
        chosen = np.flatnonzero((left < extent.x1) & (right > extent.x0) & (top < extent.y1) & (bottom > extent.y0))
        counts = self.firsts[chosen + 1] - self.firsts[chosen]
        edges = self.edges[ranges(self.firsts[chosen], counts)]
        kept = np.flatnonzero(rows_crossed(edges, extent)[1])
        firsts = kept.searchsorted(np.concatenate([[0], counts.cumsum()]))
        return Edges(edges[kept], firsts, self.boxes[:, chosen], self.regions[chosen])

    def spans(self, block: Block) -> Iterator[Spans]:
        """Yield the spans of a block, for a few whole regions at a time."""
        near, height = self.near(block.core), block.core.shape[0]
        if not near.edges.size:
            return
        regions = near.regions.repeat(np.diff(near.firsts))
        crossings = rows_crossed(near.edges, block.core)[1].cumsum()
        limits = crossings.searchsorted(np.arange(0, crossings[-1], CROSSINGS))
        for start, stop in pairwise([*np.unique(regions.searchsorted(regions[limits])), regions.size]):
            found = _filled(near.edges[start:stop], regions[start:stop], block.core)
            for plane in range(len(block.planes)):
                yield found._replace(rows=found.rows + plane * height)


def _filled(edges: Array, regions: Array, core: Region) -> Spans:
    """Return the spans in which each region's winding number is not 0."""
    found, (height, width) = Crossings.of(edges, core), core.shape
    # The region, row, column and direction are packed into one number, since numbers sort fastest.
    packed = np.sort(
        ((regions[found.edges] * height + found.rows) * (width + 1) + found.columns) * 2 + found.is_downward
    )
    starts = np.flatnonzero((packed % 2 * 2 - 1).cumsum())
    lines, columns = np.divmod(packed // 2, width + 1)
    starts = starts[columns[starts] < columns[starts + 1]]
    numbers, rows = np.divmod(lines[starts], height)
    return Spans(rows, np.column_stack([columns[starts], columns[starts + 1]]), numbers)


@dataclass(frozen=True, eq=False, kw_only=True)
class PolygonRegions(Regions):
    """Each feature is a region, numbered from 1 by its place in the file."""

    layers: Sequence[Layer]
    polygons: Parts  # in the mask's pixels
    is_on_map: bool

    @classmethod
    def read(cls, location: Location, mask: Mask) -> "PolygonRegions":
        if not location.exists():
            raise InputError(f"cannot open {location}: no such file")
        frame = mask.image.origin.frame
        space = PixelSpace.of(frame, frame.in_file if frame.on_map else mask.level_0())
        layers = read_layers(location, in_pixels=not space.is_placed)
        polygons, notes = in_pixels(layers, space, location)
        is_open = shapely.get_dimensions(np.concatenate([layer.shapes for layer in layers])) < 2
        if is_open.any():
            notes += (
                f"points, lines and empty shapes hold no pixel: {is_open.sum():,} of its {is_open.size:,} features",
            )
        return cls(
            numbers=np.arange(1, is_open.size + 1),
            properties=property_columns(layers),
            files=vector_files(location),
            warnings=tuple(f"{location}: {note}" for note in notes),
            layers=layers,
            polygons=polygons,
            is_on_map=space.is_placed,
        )

    @cached_property
    def _edges(self) -> Edges:
        return Edges.of(self.polygons)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        shapely.prepare(self.polygons.shapes)
        return shapely.STRtree(self.polygons.shapes)

    def within(self, extent: Region) -> SpansOf:
        return self._edges.near(extent).spans

    def at(self, planes: Array, rows: Array, columns: Array) -> Array:
        # A point on a border goes where `within` puts a pixel's centre: to the left of it, or below a level one.
        x, y = columns + 0.5 - 1e-6, rows + 0.5 + 1e-9
        points, polygons = self._tree.query(shapely.points(x, y))
        holds = shapely.intersects_xy(self.polygons.shapes[polygons], x[points], y[points])
        first = np.full(x.size, self.numbers.size + 1)
        np.minimum.at(first, points[holds], self.polygons.features[polygons[holds]] + 1)
        return np.where(first > self.numbers.size, 0, first)

    def shapes(self) -> Shapes:
        """Return the features' own shapes, in the CRS of the first layer."""
        crs = self.layers[0].crs if self.is_on_map else None
        return Shapes(np.concatenate([converted(Shapes(each.shapes, each.crs), crs) for each in self.layers]), crs)


def converted(shapes: Shapes, crs: str | None) -> Array:
    """Return the geometries in another CRS, or as they are if either CRS is not known."""
    own = shapes.crs
    if not (own and crs) or own == crs:
        return shapes.geometries
    return np.asarray(shapely.transform(shapes.geometries, lambda points: reprojected(own, crs, points)))
