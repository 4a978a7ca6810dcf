"""Working out how a layer's planes lie on an image's, along t and along z.

Either may hold only the planes that `--select` took. So the two are first matched as they were before that, and the
selections are then applied.
"""

import math
from dataclasses import replace

from tiledthresh.grid import Grid
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.placement import allowing_rounding, by_scale
from tiledthresh.read.rasters.resampled import AxisTransform


def place_planes(layer: Frame, image: Frame, axis: str) -> AxisTransform | None:
    """Return the transform from the image's planes to the layer's along t or z, or None if nothing gives one."""
    own_size, size = (frame.grid.shape["tcz".index(axis)] for frame in (layer, image))
    if own_size == 1:  # one plane applies to all
        return AxisTransform(0, 1 if size == 1 else 0)
    whole = _match_times(layer, image) if axis == "t" else _match_depths(layer, image)
    if whole is None:  # the layer may have been made for just the selected planes
        return AxisTransform() if own_size == size else None
    to_source = AxisTransform.picking(image.planes_of_source(axis).indices)
    to_layer = AxisTransform.picking(layer.planes_of_source(axis).indices).inverse()
    found = to_source.then(whole).then(to_layer)
    # A neighbouring depth stands in for one that was skipped, as in any coarser image. Another date does not.
    return found._replace(last=whole.last if to_layer == AxisTransform() else math.inf, centres_only=axis == "t")


def _match_times(layer: Frame, image: Frame) -> AxisTransform | None:
    return AxisTransform() if layer.planes_of_source("t").total == image.planes_of_source("t").total else None


def _match_depths(layer: Frame, image: Frame) -> AxisTransform | None:
    """Match all the depths of both: one for one if there are as many, else by their steps, else by their numbers."""
    theirs, ours = _before_selection(layer), _before_selection(image)
    own_size, size = theirs.shape[2], ours.shape[2]
    by_steps = by_scale(theirs, ours, "z") if size > 1 else None
    both_have_origins = "z" in theirs.offset and "z" in ours.offset
    if own_size == size and not (by_steps and both_have_origins):
        return AxisTransform()
    if size == 1:
        return None
    fits_the_selection = own_size == image.grid.shape[2] and (by_steps is None or by_steps.step == 1)
    if fits_the_selection and "z" not in theirs.offset and layer.grid.whole == image.grid.whole:
        return None
    return by_steps or _by_counts(own_size, size, is_resized=layer.grid.whole != image.grid.whole)


def _before_selection(frame: Frame) -> Grid:
    """Return the file's grid with the depths that its source had, if it is a mask of only some of them."""
    grid, taken = frame.dataset.grid, frame.recorded_planes("z")
    if taken is None:
        return grid
    (t, c, _, y, x), (step, unit) = grid.shape, grid.step("z")
    origin = grid.offset["z"] - taken.first * step / taken.step if "z" in grid.offset else 0
    sizes = {"z": (step / taken.step, unit)} if "z" in grid.pixel_size else {}
    return replace(
        grid, shape=(t, c, taken.total, y, x), pixel_size=sizes, offset={"z": origin} if abs(origin) > 1e-9 else {}
    )


def _by_counts(own_size: int, size: int, is_resized: bool) -> AxisTransform | None:
    """Take the planes to span the same depth, if one count is the other's divided by a whole number.

    The count may have been rounded, but only in a layer that was resized along y and x too.
    """
    few, many = sorted((own_size, size))
    factor = round(many / few)
    if many % few and not (is_resized and factor > 1 and few in (many // factor, math.ceil(many / factor))):
        return None
    return allowing_rounding(AxisTransform(0, 1 / factor if own_size < size else factor), own_size, size)
