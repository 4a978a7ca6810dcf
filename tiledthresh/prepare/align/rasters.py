"""Putting a raster on an image's grid, whatever its extent, pixel size, CRS, level, crop or planes."""

from typing import NamedTuple

from tiledthresh.block import Region
from tiledthresh.errors import InputError
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.align.placement import Projected, Scaled, find_placement
from tiledthresh.prepare.align.planes import place_planes
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.read.rasters.resampled import AxisTransform, ResampledPlanes


class Aligned(NamedTuple):
    raster: Raster  # with the image's times, depths, rows and columns, and invalid where the layer has no pixel
    placement: Scaled | Projected
    footprint: Region  # a box of the image outside which the layer has no pixel
    warnings: tuple[str, ...]


def align(raster: Raster, layer: Frame, image: Frame, role: str, is_drawn: bool = False) -> Aligned:
    """Put `raster`, whose pixels lie as `layer` says, on the image's grid. `role` names it in errors, as in "the ROI".

    A layer that `is_drawn` may have been made by hand on a thumbnail, so its proportions need not be exact.
    Raise `InputError` if nothing says how the two lie on each other, or if they do not meet.
    """

    def refusal(problem: str) -> InputError:
        sizes = f"{layer.name} is {grid_text(layer.grid)}, but {image.name} is {grid_text(image.grid)}"
        only_one = "; only one of them is on a map" if bool(layer.on_map) != bool(image.on_map) else ""
        return InputError(f"{role} {problem}: {sizes}{only_one}")

    if (placed := find_placement(layer, image, is_drawn)) is None:
        raise refusal("must cover the same extent, or have coordinates that place it")
    along_t, along_z = (place_planes(layer, image, axis) for axis in "tz")
    if along_t is None or along_z is None:
        raise refusal("must have one plane, or the same planes, or a step along z that places them")
    (times, _, depths, _, _), (own_times, _, own_depths, _, _) = image.grid.shape, raster.shape
    footprint = placed.placement.footprint(layer.grid.whole)
    if min(footprint.shape) <= 0 or not (_meets(along_t, times, own_times) and _meets(along_z, depths, own_depths)):
        raise refusal("misses the image")
    raster = placed.placement.resample(raster)
    if not (along_t.is_identity(times, own_times) and along_z.is_identity(depths, own_depths)):
        raster = ResampledPlanes(raster, times, depths, along_t, along_z)
    warnings = (f"{layer.name}: {placed.warning}",) if placed.warning else ()
    return Aligned(raster, placed.placement, footprint, warnings)


def _meets(transform: AxisTransform, size: int, own_size: int) -> bool:
    indices = transform.indices(0, size)
    return bool(((indices >= 0) & (indices < own_size)).any())
