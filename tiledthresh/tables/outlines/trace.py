"""Traces polygons along the pixel edges of a boolean image, with ContourPy.

GDAL's tracer takes several times as long, and holds the GIL.
"""

from typing import NamedTuple, cast

import contourpy
import numpy as np
import shapely

from tiledthresh.block import Array, Region

BYTES_PER_PIXEL = 24  # ContourPy's two arrays of float64, and its flags
_LEVEL = 0.75  # above the mean of two pixels and two gaps, so that pixels which meet at a corner stay apart


class TracedPolygons(NamedTuple):
    """Valid polygons of 4-connected pixels, and one pixel of each by its indices in the section."""

    polygons: Array
    rows: Array
    columns: Array


class _Contours(NamedTuple):
    """Closed rings with a point for each pixel edge, which lies between the indices of the pixels on its two sides."""

    points: Array
    rings: Array  # each ring's first point, and at the end the number of points
    polygons: Array  # likewise each polygon's first ring, which is its shell


def trace(inside: Array, core: Region) -> TracedPolygons:
    """Return the polygons of a boolean section that lies at `core`. At least one pixel must be true."""
    framed = np.pad(inside, 1)
    # A row or column that repeats the one before it has no corner, and is left out.
    ys = np.flatnonzero((framed[1:] != framed[:-1]).any(axis=1))
    xs = np.flatnonzero((framed[:, 1:] != framed[:, :-1]).any(axis=0))
    contours = _contours(framed.take(np.r_[0, ys + 1], axis=0).take(np.r_[0, xs + 1], axis=1))
    polygons = _polygons(contours, xs + core.x0, ys + core.y0)
    columns, rows = np.rint(contours.points[contours.rings[contours.polygons[:-1]]]).astype(np.intp).T - 1
    return TracedPolygons(polygons, ys[rows], xs[columns])


def _contours(framed: Array) -> _Contours:
    """Trace a boolean image that has a false border."""
    # Filling ContourPy's coordinate arrays takes as long as tracing, so one array serves for both x and y. Each of its
    # values encodes the two as digits.
    height, width = framed.shape
    base = 2.0 ** width.bit_length()
    places = np.arange(height)[:, None] * 4 * base + np.arange(width, dtype=float)  # points lie at quarters of a row
    tracer = contourpy.ThreadedContourGenerator(  # the one that releases the GIL
        places,
        places,
        framed.astype(float),
        cast(Array, None),
        corner_mask=False,
        line_type=contourpy.LineType.Separate,
        fill_type=contourpy.FillType.ChunkCombinedOffsetOffset,
        quad_as_tri=False,
        z_interp=contourpy.ZInterp.Linear,
        thread_count=1,
    )
    (points,), (rings,), (polygons,) = cast(tuple[list[Array], list[Array], list[Array]], tracer.filled(_LEVEL, 2))
    quarters = np.floor(points[:, 0] / base)
    points[:, 0] -= quarters * base
    points[:, 1] = quarters / 4
    return _Contours(points, rings.astype(np.int64), polygons.astype(np.int64))


def _polygons(contours: _Contours, xs: Array, ys: Array) -> Array:
    """Convert contours to polygons whose vertices are pixel corners."""
    # A corner lies wherever a vertical and a horizontal edge follow each other. The first gives x, and the second y.
    x, y = contours.points.T
    is_upright = x != np.floor(x)
    is_turn = is_upright[:-1] != is_upright[1:]
    is_turn[contours.rings[1:-1] - 1] = False
    turns = np.flatnonzero(is_turn)
    ends_upright = is_upright[turns + 1]
    columns, rows = x[turns + ends_upright].astype(np.intp), y[turns + ~ends_upright].astype(np.intp)
    rings = np.searchsorted(turns, contours.rings)
    order, rings, polygons = _simple_rings(rows * xs.size + columns, rings, contours.polygons)
    corners = np.stack([xs[columns[order]], ys[rows[order]]], axis=1, dtype=float)
    return np.asarray(shapely.from_ragged_array(shapely.GeometryType.POLYGON, corners, (rings, polygons)))


def _simple_rings(corners: Array, rings: Array, polygons: Array) -> tuple[Array, Array, Array]:
    """Cut each ring that passes a corner twice, which a valid one may not. Corners are numbered in reading order.

    Returns the corners' new order, with new `rings` and `polygons`.
    """
    ring_of = np.arange(rings.size - 1).repeat(np.diff(rings))
    loop_of = _loops(ring_of * (corners.max() + 1) + corners, ring_of)
    lowest, polygon_of = np.full(loop_of.max() + 1, corners.max()), np.empty(loop_of.max() + 1, np.intp)
    np.minimum.at(lowest, loop_of, corners)
    polygon_of[loop_of] = np.arange(polygons.size - 1).repeat(np.diff(polygons))[ring_of]
    loops = np.lexsort([lowest, polygon_of])  # the shell has the polygon's first corner
    order = np.argsort(np.argsort(loops)[loop_of], kind="stable")
    return order, np.r_[0, np.bincount(loop_of)[loops].cumsum()], np.r_[0, np.bincount(polygon_of).cumsum()]


def _loops(visits: Array, ring_of: Array) -> Array:
    """Return a ring number for each visit to a corner, with a new ring for what lies between two equal visits."""
    # Such loops nest like brackets.
    order = np.argsort(visits, kind="stable")
    twice = np.flatnonzero(np.diff(visits[order]) == 0)
    brackets = np.zeros(visits.size, np.intp)
    brackets[order[twice]], brackets[order[twice + 1]] = 1, -1
    depths = brackets.cumsum()
    inner = np.flatnonzero(depths)
    inner = inner[np.argsort(depths[inner], kind="stable")]
    loop_of = ring_of.copy()
    loop_of[inner] = ring_of[-1] + (brackets[inner] == 1).cumsum()
    return loop_of
