"""Reading a vector file's polygons, and converting them to edges in an image's pixel coordinates."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from tiledthresh.block import Array
from tiledthresh.errors import InputError
from tiledthresh.grid import Georeference, Transform
from tiledthresh.prepare.align.frame import Frame, Level0
from tiledthresh.prepare.align.geodesy import to_pixels
from tiledthresh.prepare.pixel_size import on_map, reprojected
from tiledthresh.read.vectors import Layer, read_layers
from tiledthresh.storage import Location

STEPS = 4096  # across the image: an edge is cut this finely, since it bends in another CRS
TURNS = (-360, 0, 360)


class PixelSpace(NamedTuple):
    """The pixels that polygons are laid on, and where those are on a map if they are on one."""

    name: str
    shape: tuple[int, int]
    downsample: tuple[float, float]  # from level 0, along y and x
    origin: tuple[float, float]  # of its first pixel, in level 0
    crs: str | None = None
    transform: Transform | None = None
    gcps: tuple[tuple[float, float, float, float, float], ...] = ()

    @classmethod
    def of(cls, image: Frame, level_0: Level0) -> "PixelSpace":
        """Without a map, polygons are in pixels of the level 0 on which the image lies as `level_0` says."""
        place, (down, across), (top, left) = image.on_map or Georeference(), level_0.downsample, level_0.origin
        return cls(
            image.name,
            image.grid.whole.shape,
            downsample=(down, across),
            origin=(top, left),
            crs=place.crs,
            transform=place.transform,
            gcps=place.gcps,
        )

    @property
    def is_placed(self) -> bool:
        return bool(self.transform or self.gcps)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The image's west, south, east and north, in its own CRS."""
        if self.transform:
            x, y = on_map(self.transform, np.array([[0], [self.shape[0]]]), np.array([0, self.shape[1]]))
        else:
            _, _, x, y, _ = np.array(self.gcps).T
        return x.min(), y.min(), x.max(), y.max()

    def in_pixels(self, points: Array) -> Array:
        """Convert points from x and y to columns and rows. Without a map, x and y are pixels of level 0."""
        if self.is_placed:
            rows, columns = to_pixels(Georeference(self.crs, self.transform, self.gcps), points[:, 0], points[:, 1])
            return np.column_stack([columns, rows])
        return np.asarray((points - self.origin[::-1]) / self.downsample[::-1])


class Parts(NamedTuple):
    """Geometries, and for each the index of the feature that it is a part of."""

    shapes: Array
    features: Array

    @classmethod
    def joined(cls, several: Sequence["Parts"]) -> "Parts":
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    def with_shapes(self, shapes: Array) -> "Parts":
        return Parts(np.asarray(shapes), self.features)

    def polygons(self) -> "Parts":
        """Return the valid, single polygons among these geometries."""
        shapes, features = self.shapes.astype(object), self.features
        if (is_broken := ~shapely.is_valid(shapes)).any():
            shapes[is_broken] = shapely.make_valid(shapes[is_broken], method="structure", keep_collapsed=False)
        while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
            shapes, owners = shapely.get_parts(shapes, return_index=True)
            features = features[owners]
        is_kept = (shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(shapes)
        return Parts(shapes[is_kept], features[is_kept])


class Outlines(NamedTuple):
    edges: Array  # as `edges_of` returns them
    warnings: tuple[str, ...]


@lru_cache(maxsize=4)
def outlines(location: Location, stamp: str, space: PixelSpace) -> Outlines:
    """Read the polygons' edges. The result is cached, and `stamp` tells a file that has changed since."""
    polygons, warnings = in_pixels(read_layers(location, in_pixels=not space.is_placed), space, location)
    return Outlines(edges_of(polygons.shapes), warnings)


def in_pixels(layers: Sequence[Layer], space: PixelSpace, location: Location) -> tuple[Parts, tuple[str, ...]]:
    """Return the layers' polygons in pixels, and any warnings. Features are counted on from one layer to the next."""
    placed, used, first = [], [], 0
    for layer in layers:
        polygons = Parts(layer.shapes, first + np.arange(layer.shapes.size)).polygons()
        first += layer.shapes.size
        if polygons.shapes.size:
            used.append(layer._replace(shapes=polygons.shapes))
            placed.append(_placed(polygons, layer.crs, space, location).polygons())
    if not used:
        raise InputError(f"{location} holds no polygons; points and lines enclose no pixels")
    return Parts.joined(placed), tuple(_warnings(used, space))


def edges_of(polygons: Array) -> Array:
    """Return the polygons' edges in order, on the axes edge, end, x or y. Holes run against the rings around them."""
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.orient_polygons(polygons)), return_index=True)
    starts = np.flatnonzero(ring[:-1] == ring[1:])
    return np.stack([points[starts], points[starts + 1]], 1)


def _placed(polygons: Parts, crs: str | None, space: PixelSpace, location: Location) -> Parts:
    if crs and not space.is_placed and not _are_pixels(polygons.shapes, crs, space):
        raise InputError(
            f"{location} is on a map, but {space.name} has neither a transform nor control points; give "
            "GeoJSON in its level-0 pixels"
        )
    if crs and space.crs and space.is_placed:
        polygons = _in_crs(polygons, crs, space, location)
    if not polygons.shapes.size:
        return polygons
    return polygons.with_shapes(shapely.transform(polygons.shapes, space.in_pixels))


def _are_pixels(shapes: Array, crs: str, space: PixelSpace) -> bool:
    """Whether polygons that name a CRS are in the image's pixels all the same.

    GeoPandas and the tools built on it, such as TRIDENT, write a dummy CRS for a slide's contours.
    """
    west, south, east, north = shapely.total_bounds(shapes)
    height, width = np.multiply(space.shape, space.downsample) + space.origin
    fits = west >= -0.1 * width and south >= -0.1 * height and east <= 1.1 * width and north <= 1.1 * height
    # Web Mercator, EPSG:3857, is the usual dummy. Under any other, small numbers may really be degrees.
    may_be_degrees = east <= 180 and north <= 90 and "3857" not in crs
    return bool(fits and not may_be_degrees)


def _in_crs(polygons: Parts, crs: str, space: PixelSpace, location: Location) -> Parts:
    """Return the polygons near the image, in the image's CRS."""
    from rasterio import CRS

    assert space.crs
    source, target = CRS.from_user_input(crs), CRS.from_wkt(space.crs)
    latitudes = shapely.total_bounds(polygons.shapes)[1::2]
    if source.is_geographic and np.abs(latitudes).max() > 100:  # which is a pole in grads
        raise InputError(f"{location} is not in longitude and latitude, and does not name its CRS")
    if source != target or not space.transform:
        polygons = _near(polygons, _footprint(space, crs), source.is_geographic)
        if polygons.shapes.size:
            polygons = polygons.with_shapes(_reprojected(polygons.shapes, crs, space.crs, target.is_geographic))
        if _is_torn(polygons.shapes, space):
            raise InputError(
                f"{location} crosses a pole or an edge of the map in the CRS of {space.name}; give it in that CRS"
            )
    if target.is_geographic and space.transform:  # whose longitudes may run from 0 to 360
        return Parts.joined([polygons.with_shapes(_shifted(polygons.shapes, turn)) for turn in TURNS])
    return polygons


def _reprojected(shapes: Array, source: str, target: str, in_degrees: bool) -> Array:
    """Reproject polygons. Longitudes run on across the antimeridian, from each polygon's first point."""
    points, polygon = shapely.get_coordinates(shapes, return_index=True)
    points = reprojected(source, target, points)
    if np.isnan(points).any():
        raise InputError("the region reaches beyond what the image's CRS can show; give a smaller one")
    if in_degrees:
        longitudes, first = np.unwrap(points[:, 0], period=360), polygon.searchsorted(polygon)
        points[:, 0] += 360 * np.rint((longitudes - longitudes[first] + points[first, 0] - points[:, 0]) / 360)
    try:
        return np.asarray(shapely.set_coordinates(shapes.copy(), points))
    except shapely.errors.GEOSException:  # a ring ends a whole turn from its start
        raise InputError("the region goes round a pole; give it in longitude and latitude, as the image is") from None


def _is_torn(shapes: Array, space: PixelSpace) -> bool:
    """Whether reprojecting has made any of the edges, which were all short, leap across the map."""
    leaps = np.abs(np.diff(edges_of(shapes)[..., 0]))
    west, south, east, north = space.bounds
    return bool(
        leaps.size and leaps.max() > max(100 * np.percentile(leaps, 90), (east - west) / 2, (north - south) / 2)
    )


def _shifted(shapes: Array, east: float) -> Array:
    return np.asarray(shapely.transform(shapes, lambda points: points + np.array([east, 0])))


def _footprint(space: PixelSpace, crs: str) -> Array:
    """Return the image's bounds in another CRS. East is less than west if they cross the antimeridian."""
    from rasterio import Env
    from rasterio.warp import transform_bounds

    with Env():
        return np.array(transform_bounds(space.crs, crs, *space.bounds, densify_pts=101))


def _near(polygons: Parts, footprint: Array, in_degrees: bool) -> Parts:
    """Return the polygons' parts around the image, with short edges. Distant parts may have no place in its CRS."""
    west, south, east, north = footprint if np.isfinite(footprint).all() else shapely.total_bounds(polygons.shapes)
    east += 360 if in_degrees and east < west else 0
    side = max(east - west, north - south)
    box = shapely.box(west - side / 10, south - side / 10, east + side / 10, north + side / 10)
    boxes = [_shifted(np.array([box]), turn) for turn in TURNS] if in_degrees else [box]
    parts = Parts.joined([polygons.with_shapes(shapely.intersection(polygons.shapes, each)) for each in boxes])
    parts = parts.polygons()
    return parts.with_shapes(shapely.segmentize(parts.shapes, side / STEPS))


def _warnings(layers: list[Layer], space: PixelSpace) -> list[str]:
    notes = []
    if len(layers) > 1:
        notes.append(f"all its layers of polygons are used: {', '.join(layer.name for layer in layers)}")
    if space.is_placed and not (space.crs and all(layer.crs for layer in layers)):
        notes.append(f"it or {space.name} names no CRS, so both are taken to be in the same one")
    reach = np.abs(shapely.total_bounds(layers[0].shapes))
    if not space.is_placed and (reach <= (180, 90, 180, 90)).all() and min(space.shape) * space.downsample[0] > 2000:
        notes.append(f"it looks like longitude and latitude, but is taken for pixels: {space.name} is not on a map")
    return notes
