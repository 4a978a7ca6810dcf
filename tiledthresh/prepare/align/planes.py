"""Working out how a layer's planes lie on an image's, along t and along z."""

import math

from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.placement import allowing_rounding, by_scale
from tiledthresh.read.rasters.resampled import AxisTransform


def place_planes(layer: Frame, image: Frame, axis: str) -> AxisTransform | None:
    """Return the transform from the image's planes to the layer's along t or z, or None if nothing gives one."""
    own_size, size = (frame.grid.shape["tcz".index(axis)] for frame in (layer, image))
    if own_size == 1:
        return AxisTransform(0, 1 if size == 1 else 0)
    theirs, ours = layer.planes_of_source(axis), image.planes_of_source(axis)
    if theirs.total == ours.total and (theirs.total != own_size or ours.total != size):  # --select took some of them
        step = ours.step / theirs.step
        return AxisTransform((ours.first - theirs.first) / theirs.step + (1 - step) / 2, step)
    stored = image.dataset.grid  # before --select
    physical = by_scale(layer.grid, stored, axis) if axis == "z" and ours.total > 1 else None
    if own_size == size and not (physical and axis in layer.grid.offset and axis in stored.offset):
        return AxisTransform()
    if axis == "t" or stored.shape[2] == 1:
        return None
    found = physical or _by_counts(own_size, stored.shape[2], is_resized=layer.grid.whole != image.grid.whole)
    if found is None or axis not in image.selected:
        return found
    picked = AxisTransform.picking(image.selected[axis].indices)
    return found._replace(start=found.start + found.step * picked.start, step=found.step * picked.step)


def _by_counts(own_size: int, size: int, is_resized: bool) -> AxisTransform | None:
    """Take the planes to span the same depth, if one count is the other's divided by a whole number.

    The count may have been rounded, but only in a layer that was resized along y and x too.
    """
    few, many = sorted((own_size, size))
    factor = round(many / few)
    if many % few and not (is_resized and factor > 1 and few in (many // factor, math.ceil(many / factor))):
        return None
    return allowing_rounding(AxisTransform(0, 1 / factor if own_size < size else factor), own_size, size)
