"""The columns of `--shape`, from the second moments of each object's pixels.

The moments are summed in integers, and centred in Python's own, so that nothing overflows or cancels however large an
object is, or however far from the origin.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns, ComponentFacts
from tiledthresh.grid import Grid
from tiledthresh.kernels import objects as kernels
from tiledthresh.prepare.pixel_size import central_sides, is_map, pixel_spans
from tiledthresh.tables.objects.intensity_sums import from_digits
from tiledthresh.tables.pixel_sizes import PixelSizes
from tiledthresh.tables.table_writer import NumberedBlock
from tiledthresh.units import METRE, in_micrometres


def moments(found: NumberedBlock, axes: str) -> Columns:
    """Return each component's sums of the products of two coordinates, as a high and a low digit."""
    own, core, planes = found.components, found.block.core, found.block.planes
    names = [name for name in kernels.MOMENTS if set(name) <= set(axes)]
    ys = np.tile(np.arange(core.y0, core.y1), len(planes))
    zs = np.array([z for _, _, z in planes], np.int64).repeat(core.shape[0])
    sums = np.zeros((own.count, len(names), 2), np.int64)
    kernels.add_moments(own.runs.firsts, own.runs.spans, own.owners, core.x0, ys, zs, sums)
    return {
        f"{name}_{digit}": sums[:, index, place]
        for index, name in enumerate(names)
        for place, digit in enumerate(("high", "low"))
    }


def shape_columns(facts: ComponentFacts, grid: Grid, axes: str, sizes: PixelSizes | None) -> Columns:
    """Return the axes of the ellipse or ellipsoid with each object's moments, its diameter, and its edge flag."""
    covariances, size = _covariances(facts, axes), facts.sums["pixels"]
    if sizes:
        steps = _pixel_steps(facts, grid, axes, unit=1 if sizes.unit.startswith("um") else METRE)
        covariances = steps.swapaxes(-1, -2) @ covariances @ steps
        size = facts.sums.get("weight", size) * sizes.quantum
    largest, smallest = _principal_variances(covariances, len(axes))
    # A solid ellipse has a variance of a sixteenth of its squared axis, and an ellipsoid of a twentieth.
    factor = 16 if axes == "xy" else 20
    columns = {"major_axis": np.sqrt(factor * largest), "minor_axis": np.sqrt(factor * smallest)}
    if axes == "xy":
        ratio = np.divide(smallest, largest, out=np.ones(size.size), where=largest != 0)
        columns |= {"eccentricity": np.sqrt(1 - ratio), "diameter": np.sqrt(4 / math.pi * size)}
    else:
        columns["diameter"] = np.cbrt(6 / math.pi * size)
    sides = dict(zip("zyx", grid.shape[2:], strict=True))
    touches = [(facts.minima[axis] == 0) | (facts.maxima[axis] == sides[axis] - 1) for axis in axes]
    return columns | {"on_edge": np.any(touches, axis=0)}


def _covariances(facts: ComponentFacts, axes: str) -> Array:
    """Return the covariance matrix of each object's coordinates, in pixels."""
    count, sums = facts.sums["pixels"].astype(object), [facts.sums[axis].astype(object) for axis in axes]
    matrices = np.empty((count.size, len(axes), len(axes)))
    for i, j in combinations_with_replacement(range(len(axes)), 2):
        products = from_digits([facts.sums[f"{axes[i]}{axes[j]}_{digit}"] for digit in ("high", "low")])
        matrices[:, i, j] = matrices[:, j, i] = (count * products - sums[i] * sums[j]) / count**2
    return matrices


def _pixel_steps(facts: ComponentFacts, grid: Grid, axes: str, unit: float) -> Array:
    """Return a matrix whose rows are the vectors across a pixel along each axis, in units of `unit` micrometres.

    On a map each object has its own: that of the ground at its centroid, where a pixel need not be a rectangle.
    """
    count, depth = facts.sums["pixels"], in_micrometres(*grid.step("z")) / unit
    if not (count.size and is_map(grid)):
        sides = central_sides(grid)
        return np.diag([sides.x / unit, sides.y / unit, depth][: len(axes)])
    steps = np.zeros((count.size, 3, 4))  # in the Earth's three dimensions, and one more for z
    steps[:, 1, :3], steps[:, 0, :3] = pixel_spans(grid, facts.sums["y"] / count, facts.sums["x"] / count)
    steps[:, 2, 3] = depth
    return steps[:, : len(axes), : len(axes) + 1]


def _principal_variances(covariances: Array, rank: int) -> tuple[Array, Array]:
    """Return the variances along each object's longest and shortest axis. They are NaN beyond the Earth's edge."""
    is_known = np.isfinite(covariances).all(axis=(1, 2))
    rising = np.full(covariances.shape[:2], np.nan)
    rising[is_known] = np.linalg.eigvalsh(covariances[is_known]).clip(0)
    return rising[:, -1], rising[:, -rank]
