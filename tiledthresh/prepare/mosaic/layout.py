"""The grid of a mosaic, which is the first scene's extended by whole pixels, and where each scene lies on it.

Each scene is aligned to its own box of that grid, so that the work for one does not grow with the mosaic.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.errors import InputError
from tiledthresh.grid import Georeference, Grid
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.geodesy import is_in_degrees, is_same_crs, to_map, to_pixels
from tiledthresh.prepare.align.placement import Placed, Scaled, by_scale, find_placement
from tiledthresh.prepare.pixel_size import reprojected
from tiledthresh.read.rasters.resampled import AxisTransform

_ROUNDING = 1e-4  # of a pixel: a scene that passes an edge by no more than this needs no further row or column
_ALONG_EDGE, _INSIDE = 129, 9  # points a side from which a scene's outline on another map is found


class Layout(NamedTuple):
    grid: Grid
    boxes: list[Region]  # for each scene, the part of the grid that holds it
    placements: list[Placed]  # for each scene, how it lies on its box


def lay_out(scenes: Sequence[Frame]) -> Layout:
    """Place the scenes on the first one's grid. Raise `InputError` if nothing says where one of them lies."""
    first = scenes[0]
    for scene in scenes:
        _check_alike(scene, first)
    boxes, placements = _on_map(scenes) if first.on_map else _by_origins(scenes)
    tops, bottoms, lefts, rights = zip(*boxes, strict=True)
    top, left = min(tops), min(lefts)
    moved = [Region(y0 - top, y1 - top, x0 - left, x1 - left) for y0, y1, x0, x1 in boxes]
    return Layout(first.grid.cropped(Region(top, max(bottoms), left, max(rights))), moved, placements)


def _check_alike(scene: Frame, first: Frame) -> None:
    if bool(scene.on_map) != bool(first.on_map):
        placed, other = (scene, first) if scene.on_map else (first, scene)
        raise InputError(f"{placed.name} is on a map and {other.name} is not, so they cannot be in one mosaic")
    (times, _, depths, _, _), (own_times, _, own_depths, _, _) = first.grid.shape, scene.grid.shape
    if (own_times, own_depths) != (times, depths):
        raise InputError(
            f"a mosaic's scenes need the same planes: {scene.name} has {own_times} along t and {own_depths} along z, "
            f"but {first.name} has {times} and {depths}"
        )


def _box_around(rows: Array, columns: Array) -> Region:
    """Return the whole pixels that hold these positions."""
    y0, x0 = (math.floor(each.min() + _ROUNDING) for each in (rows, columns))
    y1, x1 = (math.ceil(each.max() - _ROUNDING) for each in (rows, columns))
    return Region(y0, max(y1, y0 + 1), x0, max(x1, x0 + 1))


def _on_map(scenes: Sequence[Frame]) -> tuple[list[Region], list[Placed]]:
    first, place = scenes[0], scenes[0].on_map
    if not (place and place.transform):
        raise InputError(
            f"{first.name} has only control points, so its grid cannot be extended to a mosaic; put a scene with a "
            "regular grid first, or warp this one"
        )
    outlines = [_outline(scene, place) for scene in scenes]
    if is_in_degrees(place.crs):
        outlines = _with_nearest_longitudes(outlines)
    boxes = [_box_around(*to_pixels(place, *outline.T)) for outline in outlines]
    placements = [find_placement(scene, first.cropped(box)) for scene, box in zip(scenes, boxes, strict=True)]
    return boxes, [each for each in placements if each]  # two maps always give one


def _outline(scene: Frame, target: Georeference) -> Array:
    """Return points that span the scene, as rows of x and y in the target's CRS."""
    own, (height, width) = scene.on_map, scene.grid.whole.shape
    assert own
    same_crs = is_same_crs(own.crs, target.crs)
    # Points inside count too, since a pole or the edge of the target's map may lie within the scene.
    counts = [(2, 2)] if same_crs and own.transform else [(2, _ALONG_EDGE), (_ALONG_EDGE, 2), (_INSIDE, _INSIDE)]
    lattices = [np.meshgrid(np.linspace(0, height, down), np.linspace(0, width, across)) for down, across in counts]
    points = np.column_stack(to_map(own, *np.hstack([np.reshape(each, (2, -1)) for each in lattices])))
    if same_crs:
        return points
    assert own.crs and target.crs
    points = reprojected(own.crs, target.crs, points)
    points = points[np.isfinite(points).all(1)]
    if not points.size:
        raise InputError(f"{scene.name} lies beyond what the first scene's CRS can show")
    if is_in_degrees(target.crs) and np.ptp(points[:, 0]) > 180 > np.ptp(points[:, 0] % 360):
        points[:, 0] %= 360  # the scene lies across the antimeridian
    return points


def _with_nearest_longitudes(outlines: list[Array]) -> list[Array]:
    """Move scenes by whole turns towards the first, if that makes the mosaic narrower, as across the antimeridian."""
    middle = outlines[0][:, 0].mean()
    moved = [each - (360 * round((each[:, 0].mean() - middle) / 360), 0) for each in outlines]
    width, moved_width = (np.ptp(np.vstack(each)[:, 0]) for each in (outlines, moved))
    return moved if moved_width < width - 1e-6 else outlines


def _by_origins(scenes: Sequence[Frame]) -> tuple[list[Region], list[Placed]]:
    """Place scenes that are not on a map, by their pixel sizes and origins."""
    stated = [bool(scene.grid.offset.keys() & {"y", "x"}) for scene in scenes]
    for scene, has_origin in zip(scenes, stated, strict=True):
        # In OME-Zarr, no translation means 0. But if no scene has one, they were never placed.
        if not (has_origin or (any(stated) and scene.dataset.format.startswith("OME-Zarr"))):
            raise InputError(
                f"{scene.name} has no position, so it cannot be in a mosaic; a scene needs a georeference, or a scale "
                "and a translation as in OME-Zarr"
            )
    grids = [replace(scene.grid, offset={"y": 0, "x": 0} | scene.grid.offset) for scene in scenes]
    boxes, placements = [], []
    for scene, grid in zip(scenes, grids, strict=True):
        down, across, along_z = (by_scale(grid, grids[0], axis) for axis in "yxz")
        if down is None or across is None:
            raise InputError(f"the pixel sizes of {scene.name} and {scenes[0].name} are in units that do not compare")
        height, width = grid.whole.shape
        box = _box_around(_ends(down, height), _ends(across, width))
        placement = Scaled(box.shape, _starting_at(down, box.y0), _starting_at(across, box.x0))
        is_shifted = along_z and grid.shape[2] > 1 and (abs(along_z.start) > 0.5 or abs(along_z.step - 1) > 0.01)
        warning = "its planes lie at other depths than the first scene's, and are matched by their numbers"
        boxes.append(box)
        placements.append(Placed(placement, warning if is_shifted else ""))
    return boxes, placements


def _ends(transform: AxisTransform, size: int) -> Array:
    """Return where a scene's axis starts and ends on the first scene's grid."""
    return (np.array([0, size]) - transform.start) / transform.step


def _starting_at(transform: AxisTransform, start: int) -> AxisTransform:
    return AxisTransform(transform.start + transform.step * start, transform.step)
