"""The true size and area of pixels: on the ground for a map, and otherwise as the stated pixel size says."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tiledthresh.block import Array
from tiledthresh.grid import Georeference, Grid, Transform
from tiledthresh.units import METRE, in_micrometres

TRUE_TO_SCALE = 0.005  # UTM and national grids stay within this share of the ground's lengths
# The share of a scene's extent by which relief, or a careless click, moves its control points off a smooth surface.
SCATTER = 0.01
MOST_SPLINE_POINTS = 1000  # the time to fit a spline grows with the cube of their number
_EARTH_CENTRED = "EPSG:4978"


class Sides(NamedTuple):
    """The height and width of a pixel, in micrometres."""

    y: float
    x: float


def area_unit(grid: Grid) -> str | None:
    """Return the unit of `pixel_areas`: m2 for maps, um2 for specimens, and None if the pixel size is not known."""
    if is_map(grid):
        return "m2"
    if not all(_stated(grid)):
        return None
    return "m2" if grid.georeference or in_micrometres(1, grid.step("x")[1]) >= METRE else "um2"


def pixel_areas(grid: Grid, rows: ArrayLike, columns: ArrayLike) -> Array:
    """Return the areas of the pixels at these indices. NaN means unknown, as beyond the edge of the Earth."""
    y, x = np.broadcast_arrays(np.asarray(rows, float), np.asarray(columns, float))
    if is_map(grid):
        return np.asarray(np.linalg.norm(np.cross(*pixel_spans(grid, y, x)), axis=-1))
    unit = METRE if area_unit(grid) == "m2" else 1
    return np.full(y.shape, math.prod(side / unit for side in _stated(grid)) or np.nan)


def central_sides(grid: Grid) -> Sides:
    """Return the middle pixel's sides, or zeros if unknown. A map that is true to scale keeps its round figures."""
    if not is_map(grid):
        return _stated(grid)
    middle = (np.array((side - 1) / 2) for side in grid.whole.shape)
    true = Sides(*(float(np.linalg.norm(span)) * METRE for span in pixel_spans(grid, *middle)))
    nominal = _in_map_units(grid)
    return nominal if np.isnan(true).any() or np.allclose(nominal, true, rtol=TRUE_TO_SCALE) else true


def sampled_areas(grid: Grid, count: int = 9) -> Array:
    """Return the areas of `count` x `count` pixels that are spread from edge to edge."""
    rows, columns = (np.linspace(0, side - 1, count) for side in grid.whole.shape)
    return pixel_areas(grid, rows[:, None], columns)


def on_map(transform: Transform, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return the map's x and y of positions in the image, which are counted from its corner."""
    a, b, c, d, e, f = transform
    return a * columns + b * rows + c, d * columns + e * rows + f


def reprojected(source: str, target: str, points: Array) -> Array:
    """Return points, one in each row, in another CRS. Those that have no place in it become NaN."""
    from rasterio import Env
    from rasterio.warp import transform

    try:
        with Env():
            moved = np.array(transform(source, target, *points.T)).T
    except Exception:  # one such point fails them all, with an error of a class that rasterio keeps private
        if len(points) < 2:
            return np.full(points.shape, np.nan)
        return np.vstack([reprojected(source, target, half) for half in np.array_split(points, 2)])
    return np.where(np.isfinite(moved), moved, np.nan)


def _stated(grid: Grid) -> Sides:
    """Return the sides that the grid states, or zeros if it states no lengths."""
    return Sides(*(in_micrometres(*grid.step(axis)) for axis in "yx"))


def _in_map_units(grid: Grid) -> Sides:
    """Return the sides that the transform gives, or zeros if it is in degrees or there is none."""
    from rasterio import CRS

    place = grid.georeference
    if not (place and place.transform):
        return Sides(0, 0)
    crs, (a, b, _, d, e, _) = CRS.from_wkt(place.crs), place.transform
    unit = crs.linear_units_factor[1] * METRE if crs.is_projected else 0
    return Sides(math.hypot(b, e) * unit, math.hypot(a, d) * unit)


def is_map(grid: Grid) -> bool:
    """Whether the image is georeferenced on the Earth, and `--pixel-size` does not override that."""
    place = grid.georeference
    if not (place and place.crs and (place.transform or len(place.gcps) >= 3)):
        return False
    stated = _stated(grid)
    if all(stated) and not np.allclose(stated, _in_map_units(grid), rtol=1e-4):
        return False
    middle = (np.array((side - 1) / 2) for side in grid.whole.shape)
    return bool(np.isfinite(pixel_spans(grid, *middle)).all())


def pixel_spans(grid: Grid, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return the two 3-D vectors, in metres, that cross each pixel downwards and to the right."""
    place = grid.georeference
    assert place and place.crs
    reach = 1 / 8  # of a pixel from its centre: short, since a chord falls short of the Earth's curve
    y = np.add.outer([-reach, reach, 0, 0], rows + 0.5)
    x = np.add.outer([0, 0, -reach, reach], columns + 0.5)
    east, north = on_map(place.transform, y, x) if place.transform else _by_control_points(place, y, x)
    flat = np.stack([east, north, np.zeros(y.shape)], -1)
    top, bottom, left, right = reprojected(place.crs, _EARTH_CENTRED, flat.reshape(-1, 3)).reshape(flat.shape)
    return (bottom - top) / (2 * reach), (right - left) / (2 * reach)


def _by_control_points(place: Georeference, rows: Array, columns: Array) -> Array:
    """Return the map's x and y, stacked on a first axis, for measuring pixels. They are NaN if no surface fits.

    A radar's control points lie on the terrain, and a spline through them would stretch the pixels of a flat lake
    beside a mountain. So a polynomial is fitted to them all, unless it misses them by more than relief explains.
    """
    points, needs_spline = _control_points(place.crs, place.gcps)
    if needs_spline:
        points = points[:: math.ceil(len(points) / MOST_SPLINE_POINTS)]
    return _fitted(points, needs_spline, rows.ravel(), columns.ravel()).reshape(2, *rows.shape)


@lru_cache(maxsize=16)
def _control_points(crs: str, gcps: tuple[tuple[float, ...], ...]) -> tuple[Array, bool]:
    """Return the points without a jump at the antimeridian, and whether they need a spline."""
    from rasterio import CRS

    points = np.array(gcps, float)
    if CRS.from_wkt(crs).is_geographic and np.ptp(points[:, 2]) > 180 and np.ptp(points[:, 2] % 360) < 180:
        points[:, 2] %= 360
    rows, columns, x, y, _ = points.T
    misses = np.sqrt(np.mean((_fitted(points, False, rows, columns) - [x, y]) ** 2, axis=1))
    return points, not (misses <= SCATTER * np.ptp([x, y], axis=1)).all()


def _fitted(points: Array, spline: bool, rows: Array, columns: Array) -> Array:
    """Return x and y from GDAL's polynomial or thin-plate spline for the control points, or NaN if there is none."""
    from rasterio import Env
    from rasterio.control import GroundControlPoint
    from rasterio.transform import GCPTransformer

    unknown = np.full((2, rows.size), np.nan)
    if not np.isfinite(points).all() or any(
        np.linalg.matrix_rank(pairs - pairs[0]) < 2 for pairs in (points[:, :2], points[:, 2:4])
    ):
        return unknown  # points along a line say nothing of the direction across it
    try:
        with Env(), GCPTransformer([GroundControlPoint(*each) for each in points.tolist()], tps=spline) as surface:
            return np.array(surface.xy(rows, columns, offset="ul"), float)
    except Exception:  # GDAL's errors have no common base
        return unknown
