"""Grids on the same ground whose pixels are whole multiples of each other, and rasters repeated onto the finer."""

from dataclasses import replace

import numpy as np

from tiledthresh.grid import Georeference, Grid
from tiledthresh.prepare.align.grids import same_ground
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.read.rasters.resampled import Resampled

SLACK = 0.01  # of a pixel


def nested_sides(coarse: Grid, fine: Grid) -> tuple[int, int] | None:
    """The coarse grid's size in fine pixels, if it is made of them. Its last row and column may overhang."""
    sides = coarse.whole.shape
    if sides != fine.whole.shape:
        if not (factors := _factors(coarse, fine)):
            return None
        sides = (sides[0] * factors[0], sides[1] * factors[1])
        if not all(0 <= side - own < step for side, own, step in zip(sides, fine.whole.shape, factors, strict=True)):
            return None
    cut = replace(coarse.resized(*sides), shape=fine.shape)
    return sides if same_place(cut, fine, SLACK) else None


def _factors(coarse: Grid, fine: Grid) -> tuple[int, int] | None:
    """Sizes in pixels alone do not tell a coarser band from a smaller one."""
    if all(grid.georeference and grid.georeference.gcps for grid in (coarse, fine)):
        return round(fine.shape[3] / coarse.shape[3]), round(fine.shape[4] / coarse.shape[4])
    factors = []
    for axis in "yx":
        (size, unit), (own, own_unit) = coarse.step(axis), fine.step(axis)
        if unit != own_unit or not own or abs(size / own - round(size / own)) > 1e-3:
            return None
        factors.append(round(size / own))
    return factors[0], factors[1]


def same_place(first: Grid, second: Grid, slack: float) -> bool:
    """Whether two grids cover the same extent, by their corners or their control points, as far as both tell."""
    a, b = first.resized(*second.whole.shape).georeference, second.georeference
    return same_ground(first, second, slack) and (not (a and b) or _same_points(a, b, slack))


def _same_points(a: Georeference, b: Georeference, slack: float) -> bool:
    if a.transform and b.transform:
        return True
    if a.gcps and b.gcps:
        if len(a.gcps) != len(b.gcps):
            return False
        own, other = np.array(sorted(a.gcps)), np.array(sorted(b.gcps))
        same_pixels = np.allclose(own[:, :2], other[:, :2], rtol=0, atol=slack)
        return same_pixels and np.allclose(own[:, 2:4], other[:, 2:4], rtol=1e-9, atol=1e-9)
    points, transform = a.gcps or b.gcps, a.transform or b.transform
    if not (points and transform):
        return True
    matrix = np.reshape(transform, (2, 3))
    misses = [matrix @ (column, row, 1) - (x, y) for row, column, x, y, _ in points]
    return bool(np.abs(misses).max() <= slack * np.abs(matrix[:, :2]).max())


def stretched(raster: Raster, sides: tuple[int, int]) -> Raster:
    """The raster at another size, at which its stored units are larger or smaller."""
    if raster.shape[3:] == sides:
        return raster
    t, c, z, y, x = raster.storage.unit
    unit = (t, c, z, -(-y * sides[0] // raster.shape[3]), -(-x * sides[1] // raster.shape[4]))
    resampled = Resampled(raster, sides)
    resampled.storage = replace(raster.storage, unit=unit)
    return resampled
