"""Working out how a layer's rows and columns lie on an image's. The best evidence that both have decides:

1. their places on a map;
2. a mask's record of the image that it was made from;
3. the same size, unless both state an origin;
4. their pixel sizes and origins;
5. the same proportions, which are taken to mean the same extent.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.grid import Georeference, Grid
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.geodesy import between_images, is_in_degrees, is_same_crs, to_map
from tiledthresh.prepare.align.reprojected import Reprojected
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.read.rasters.resampled import AxisTransform, Resampled, span_within
from tiledthresh.units import in_micrometres

_PROBES = 65  # points along each side of a box, from which its outline on another map is found
_IMPLAUSIBLE = 8  # images of the same proportions whose stated sizes differ by more have a printer's resolution in one
_SAME_CORNER = "by its pixel size it has another extent than the image, so both are taken to start at the same corner"
_SAME_EXTENT = "it has another size than the image and no coordinates, so it is taken to cover the same extent"
_SIZES_DISAGREE = (
    "it has the image's proportions, so it is taken to cover the same extent, whatever its pixel size says"
)
_ONE_CRS = "only one of it and the image names a CRS, so both are taken to be in that"


@dataclass(frozen=True)
class Scaled:
    """The layer's axes run along the image's."""

    sides: tuple[int, int]  # of the image
    down: AxisTransform
    across: AxisTransform

    def resample(self, raster: Raster) -> Raster:
        (height, width), (tall, wide) = self.sides, raster.shape[3:]
        if self.down.is_identity(height, tall) and self.across.is_identity(width, wide):
            return raster
        return Resampled(raster, self.sides, self.down, self.across)

    def footprint(self, box: Region) -> Region:
        """Return the box of the image's pixels that take their values from this box of the layer."""
        rows = span_within(self.down.indices(0, self.sides[0]), box.y0, box.y1)
        columns = span_within(self.across.indices(0, self.sides[1]), box.x0, box.x1)
        return Region(rows.start, rows.stop, columns.start, columns.stop)


@dataclass(frozen=True)
class Projected:
    """The layer is rotated against the image, is in another CRS, or one of the two has control points."""

    sides: tuple[int, int]  # of the image
    image: Georeference
    layer: Georeference
    layer_sides: tuple[int, int]

    def resample(self, raster: Raster) -> Raster:
        return Reprojected(raster, self.layer, self.image, self.sides)

    def footprint(self, box: Region) -> Region:
        """Return a box of the image that holds all the pixels that take their values from this box of the layer."""
        # Points of the box find a small layer in a large image, and points of the image find the reverse.
        whole = Region(0, self.sides[0], 0, self.sides[1])
        in_image = between_images(self.layer, self.image, self.sides, *_probes(box))
        in_layer = between_images(self.image, self.layer, self.layer_sides, *_probes(whole))
        own = np.array(np.broadcast_arrays(*_probes(whole)))
        found = [
            (in_image[:, _holds(whole, in_image)], _spacing(in_image)),
            (own[:, _holds(box, in_layer)], _spacing(own)),
        ]
        if not any(points.size for points, _ in found):
            return Region(0, 0, 0, 0)
        low = np.min([points.min(1) - margin for points, margin in found if points.size], 0)
        high = np.max([points.max(1) + margin for points, margin in found if points.size], 0)
        return Region(math.floor(low[0]), math.ceil(high[0]), math.floor(low[1]), math.ceil(high[1])).clipped(whole)


class Placed(NamedTuple):
    placement: Scaled | Projected
    warning: str = ""  # if the placement rests on a guess


def find_placement(layer: Frame, image: Frame, is_drawn: bool = False) -> Placed | None:
    """Return how the layer lies on the image, or None if nothing says so.

    A mask is often drawn on a thumbnail, so its proportions may be a little off, and that needs no warning.
    """
    if layer.on_map and image.on_map:
        return _on_maps(layer, image)
    if placement := _through_source(layer, image):
        return Placed(placement)
    down, across = (by_scale(layer.grid, image.grid, axis) for axis in "yx")
    physical = Scaled(image.grid.whole.shape, down, across) if down and across else None
    # Of two images of one size, one that states no origin is most likely a copy that has lost it.
    if layer.grid.whole == image.grid.whole and not (physical and _has_origin(layer) and _has_origin(image)):
        return Placed(_same_extent(layer, image))
    if physical:
        return _by_pixel_size(layer, image, physical, is_drawn)
    if _has_proportions(layer.grid, image.grid, is_drawn):
        return Placed(_same_extent(layer, image), "" if is_drawn else _SAME_EXTENT)
    return None


def _by_pixel_size(layer: Frame, image: Frame, physical: Scaled, is_drawn: bool) -> Placed:
    """Return the `physical` placement if it can be believed, and otherwise the likeliest other one."""
    axes = list(zip((physical.down, physical.across), layer.grid.whole.shape, physical.sides, strict=True))
    from_one_corner = Scaled(physical.sides, *(_from_corner(*each) for each in axes))
    spans_the_same = all(abs(axis.step * side - own) <= 1.5 * max(axis.step, 1) for axis, own, side in axes)
    if spans_the_same and not (_has_origin(layer) and _has_origin(image)):
        return Placed(from_one_corner)
    if _has_origin(layer) or all(frame.dataset.format.startswith("OME-Zarr") for frame in (layer, image)):
        return Placed(physical)
    # A resized mask often keeps the pixel size of its image, or gets a printer's.
    stretched = _same_extent(layer, image)
    is_plausible = 1 / _IMPLAUSIBLE < physical.across.step / stretched.across.step < _IMPLAUSIBLE
    if _has_proportions(layer.grid, image.grid, is_drawn) and (is_drawn or not is_plausible):
        return Placed(stretched, _SIZES_DISAGREE)
    return Placed(from_one_corner, _SAME_CORNER)


def _has_origin(frame: Frame) -> bool:
    return "y" in frame.grid.offset or "x" in frame.grid.offset


def _from_corner(transform: AxisTransform, own_size: int, size: int) -> AxisTransform:
    return allowing_rounding(AxisTransform(0, transform.step), own_size, size)


def by_scale(layer: Grid, image: Grid, axis: str) -> AxisTransform | None:
    """Return the transform that the pixel sizes and origins give along an axis, or None if they do not compare."""
    (own_step, own_unit), (step, unit) = layer.step(axis), image.step(axis)
    own_scale, scale = in_micrometres(1, own_unit), in_micrometres(1, unit)
    if not (own_scale and scale):  # a bare scale means something only beside an origin, or beside another bare scale
        is_stated = axis in layer.offset or axis in image.offset or (own_step != 1 or step != 1)
        if own_unit != unit or not is_stated:
            return None
        own_scale = scale = 1
    if not (own_step and step):
        return None
    start = (image.offset.get(axis, 0) * scale - layer.offset.get(axis, 0) * own_scale) / (own_step * own_scale)
    ratio = step * scale / (own_step * own_scale)
    # Some writers give a coarser level the position of its first pixel's centre, and others that of the corner.
    if not math.isclose(ratio, 1, rel_tol=1e-3) and abs(start) < max(ratio, 1) / 2:
        start = 0
    index = "tczyx".index(axis)
    return allowing_rounding(AxisTransform(start, ratio), layer.shape[index], image.shape[index])


def allowing_rounding(transform: AxisTransform, own_size: int, size: int) -> AxisTransform:
    """Let the last pixel of a coarser layer reach the image's end, if only rounding its size down kept it short."""
    short = transform.start + transform.step * size - own_size
    return transform._replace(last=own_size - 1) if transform.start == 0 and 0 < short < 1 - 1e-6 else transform


def _on_maps(layer: Frame, image: Frame) -> Placed:
    theirs, ours, sides = layer.on_map, image.on_map, image.grid.whole.shape
    assert theirs and ours
    warning = "" if bool(theirs.crs) == bool(ours.crs) else _ONE_CRS
    if is_same_crs(theirs.crs, ours.crs):
        if theirs.transform and ours.transform and (scaled := _by_transforms(layer, image)):
            return Placed(scaled, warning)
        if _have_same_points(layer.grid, image.grid):
            return Placed(_same_extent(layer, image), warning)
    return Placed(Projected(sides, ours, theirs, layer.grid.whole.shape), warning)


def _by_transforms(layer: Frame, image: Frame) -> Scaled | None:
    """For two affine grids in one CRS. Return None if one is rotated against the other, or longitudes wrap around."""
    theirs, ours, (height, width) = layer.on_map, image.on_map, image.grid.whole.shape
    assert theirs and ours and theirs.transform and ours.transform
    to_the_map, from_layer = (np.reshape([*each, 0, 0, 1], (3, 3)) for each in (ours.transform, theirs.transform))
    (a, b, c), (d, e, f), _ = np.linalg.solve(from_layer, to_the_map).tolist()
    if abs(b) * height + abs(d) * width > 1e-6:
        return None
    if theirs.transform != ours.transform and is_in_degrees(ours.crs or theirs.crs):
        ends = [
            to_map(place, np.zeros(2), np.array([0, frame.grid.shape[4]]))[0]
            for place, frame in ((ours, image), (theirs, layer))
        ]
        if np.ptp(ends) > 360 + 1e-6:
            return None
    return Scaled((height, width), AxisTransform(f, e), AxisTransform(c, a))


def _have_same_points(layer: Grid, image: Grid) -> bool:
    """Whether both have the same control points, and so the same extent, as the bands of one radar scene do."""
    theirs, ours = layer.resized(*image.whole.shape).georeference, image.georeference
    assert theirs and ours
    if theirs.transform or ours.transform or len(theirs.gcps) != len(ours.gcps):
        return False
    own, other = np.array(sorted(theirs.gcps)), np.array(sorted(ours.gcps))
    same_pixels = np.allclose(own[:, :2], other[:, :2], rtol=0, atol=0.01)
    return same_pixels and np.allclose(own[:, 2:4], other[:, 2:4], rtol=1e-9, atol=1e-9)


def _through_source(layer: Frame, image: Frame) -> Scaled | None:
    """Place both on the level 0 that they come from, if that has the same size for both."""
    theirs, ours = layer.on_source, image.on_source
    is_derived = any(tuple(each.shape) != frame.grid.whole.shape for each, frame in ((theirs, layer), (ours, image)))
    if tuple(theirs.shape) != tuple(ours.shape):
        theirs, ours = layer.in_file, image.in_file  # the layer may have been drawn on the mask itself
    if tuple(theirs.shape) != tuple(ours.shape) or not is_derived:
        return None
    sides, own_sides = image.grid.whole.shape, layer.grid.whole.shape
    down, across = (
        allowing_rounding(
            AxisTransform(
                (ours.origin[i] - theirs.origin[i]) / theirs.downsample[i], ours.downsample[i] / theirs.downsample[i]
            ),
            own_sides[i],
            sides[i],
        )
        for i in range(2)
    )
    return Scaled(sides, down, across)


def _same_extent(layer: Frame, image: Frame) -> Scaled:
    (height, width), (tall, wide) = image.grid.whole.shape, layer.grid.whole.shape
    return Scaled((height, width), AxisTransform(0, tall / height), AxisTransform(0, wide / width))


def _has_proportions(layer: Grid, image: Grid, is_drawn: bool) -> bool:
    """Whether the layer could be the image at another size, with each side rounded."""
    (height, width), (tall, wide) = image.whole.shape, layer.whole.shape
    skew = abs(tall * width - wide * height)
    if is_drawn:
        return skew <= 1.5 * max(height + width, tall + wide) + 0.01 * tall * width
    is_resized = not 0.9 < wide / width < 1.1  # an image that is a few pixels smaller was cropped, somewhere
    return is_resized and skew <= max(height + width, tall + wide)


def _probes(box: Region) -> tuple[Array, Array]:
    return np.linspace(box.y0, box.y1, _PROBES)[:, None], np.linspace(box.x0, box.x1, _PROBES)


def _holds(box: Region, points: Array) -> Array:
    rows, columns = points
    return np.asarray((rows >= box.y0) & (rows <= box.y1) & (columns >= box.x0) & (columns <= box.x1))


def _spacing(points: Array) -> float:
    """Return the largest distance between neighbouring probes, by which an outline may pass beyond them."""
    steps = np.concatenate([np.abs(np.diff(points, axis=axis)).ravel() for axis in (1, 2)])
    return float(np.max(steps[np.isfinite(steps)], initial=0))
