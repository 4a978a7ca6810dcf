"""Cuts polygons at 180 degrees of longitude and keeps them within that either way, as RFC 7946 asks."""

import math

import numpy as np
import shapely
from shapely.affinity import translate

from tiledthresh.block import Array


def cut_if_beyond(outlines: Array) -> Array:
    """Cut and wrap the outlines whose longitudes run on past 180 degrees, as on a grid from 0 to 360."""
    west, _, east, _ = shapely.bounds(outlines).T
    for index in np.flatnonzero((west < -180) | (east > 180)):
        outlines[index] = _folded(outlines[index])
    return outlines


def cut_if_across(outlines: Array) -> Array:
    """Cut the outlines whose longitudes jump at 180 degrees. Every edge must be shorter than half the globe."""
    west, _, east, _ = shapely.bounds(outlines).T
    for index in np.flatnonzero(east - west > 180):
        outlines[index] = shapely.union_all([_cut(part) for part in shapely.get_parts(outlines[index])])
    return outlines


def repair(outlines: Array) -> Array:
    """Make any invalid outline valid, in place."""
    # An edge that passed very close to a vertex can cross it once both are moved.
    is_broken = ~shapely.is_valid(outlines)
    outlines[is_broken] = _valid(outlines[is_broken])
    return outlines


def _valid(shape: Array | shapely.Geometry) -> Array | shapely.Geometry:
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _cut(polygon: shapely.Polygon) -> shapely.Geometry:
    shell, *holes = (_enclosed(ring) for ring in shapely.get_rings(polygon))
    return shapely.difference(shell, shapely.union_all(holes))


def _enclosed(ring: shapely.LinearRing) -> shapely.Geometry:
    """Return the area inside a ring whose longitudes may jump, cut at 180 degrees."""
    points = shapely.get_coordinates(ring)
    points[1:, 0] -= 360 * np.rint(np.diff(points[:, 0]) / 360).cumsum()
    start, end = points[0, 0], points[-1, 0]
    if abs(end - start) > 180:  # it goes round a pole
        pole = math.copysign(90, points[:, 1].mean())
        points = np.vstack([points, (end, pole), (start, pole)])
    return _folded(_valid(shapely.Polygon(points)))


def _folded(shape: shapely.Geometry) -> shapely.Geometry:
    """Cut a shape at 180 degrees, and shift each part by whole turns to lie between -180 and 180."""
    if shape.is_empty:
        return shape
    west, south, east, north = shape.bounds
    turns = range(math.floor((west + 180) / 360), math.ceil((east + 180) / 360))
    world = shapely.box(-180, south - 1, 180, north + 1)
    parts = shapely.get_parts([_valid(translate(shape, -360 * turn)) & world for turn in turns])
    return shapely.union_all(parts[shapely.area(parts) > 0], grid_size=1e-9)
