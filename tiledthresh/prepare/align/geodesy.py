"""From an image's pixels to its map, from one CRS to another, and back to pixels. GDAL and PROJ do the work.

Positions in an image are rows and columns that count from its corner. A point that has no place becomes NaN.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from tiledthresh.block import Array
from tiledthresh.grid import Georeference
from tiledthresh.prepare.pixel_size import on_map

if TYPE_CHECKING:
    from pyproj import Transformer
    from rasterio.transform import GCPTransformer


def is_same_crs(first: str | None, second: str | None) -> bool:
    """Whether two CRSs are the same. One that is not named is taken to be the other."""
    if not (first and second) or first == second:
        return True
    from rasterio import CRS

    return bool(CRS.from_wkt(first) == CRS.from_wkt(second))


def between_images(
    source: Georeference, target: Georeference, target_shape: tuple[int, int], rows: Array, columns: Array
) -> Array:
    """Return the target's rows and columns, stacked on a new first axis, for positions in the source."""
    shape = np.broadcast_shapes(rows.shape, columns.shape)
    x, y = to_map(source, *(np.broadcast_to(each, shape).ravel() for each in (rows, columns)))
    if source.crs and target.crs and source.crs != target.crs:
        x, y = _transformer(source.crs, target.crs).transform(x, y)
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if is_in_degrees(target.crs):  # the target's longitudes may run from 0 to 360, or across the antimeridian
        (middle,), _ = to_map(target, *(np.array([side / 2]) for side in target_shape))
        x -= 360 * np.floor((x - middle) / 360 + 0.5)
    found = np.full((2, known.size), np.nan)
    found[:, known] = to_pixels(target, x, y)
    return found.reshape(2, *shape)


def to_map(place: Georeference, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return x and y for flat arrays of rows and columns."""
    if place.transform:
        return on_map(place.transform, rows, columns)
    with _spline(place) as spline:
        x, y = spline.xy(rows, columns, offset="ul")
    return np.asarray(x, float), np.asarray(y, float)


def to_pixels(place: Georeference, x: Array, y: Array) -> tuple[Array, Array]:
    """Return rows and columns for flat arrays of x and y."""
    if place.transform:
        a, b, c, d, e, f = place.transform
        east, north, determinant = x - c, y - f, a * e - b * d
        return (a * north - d * east) / determinant, (e * east - b * north) / determinant
    if not x.size:
        return x, y
    with _spline(place) as spline:
        rows, columns = spline.rowcol(x, y, op=np.positive)
    return np.asarray(rows, float), np.asarray(columns, float)


@lru_cache(maxsize=64)
def is_in_degrees(crs: str | None) -> bool:
    from rasterio import CRS

    return bool(crs) and CRS.from_wkt(crs).is_geographic


def _spline(place: Georeference) -> "GCPTransformer":
    """Return GDAL's thin-plate spline, which passes through every control point."""
    from rasterio.control import GroundControlPoint
    from rasterio.transform import GCPTransformer

    points = np.array(place.gcps)
    if is_in_degrees(place.crs) and np.ptp(points[:, 2]) > 180 and np.ptp(points[:, 2] % 360) < 180:
        points[:, 2] %= 360  # the image lies across the antimeridian
    return GCPTransformer([GroundControlPoint(*point) for point in points.tolist()], tps=True)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> "Transformer":
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)
