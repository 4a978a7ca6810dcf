"""`--roi`: the pixels that lie in every region of interest, and for `--crop` the box that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Pixels, Plane, Region
from tiledthresh.errors import InputError, UsageError
from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.align.placement import Scaled
from tiledthresh.prepare.channels.planes import PlaneRanges, Planes
from tiledthresh.prepare.regions.masks import Overlay, classes, dependencies_computed, lay_over, open_layer
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import READ_BYTES
from tiledthresh.source import Dependencies, Given, Storage, Wrapper

_SCAN = 1024  # the side of the squares in which a region is searched


class Roi(NamedTuple):
    overlays: tuple[Overlay, ...] = ()  # with `crop`, they cover only that box
    datasets: tuple[Dataset, ...] = ()
    crop: Region | None = None
    warnings: tuple[str, ...] = ()


def open_roi(reading: Reading, image: Frame) -> Roi:
    """Lay each region over the image. Raise `InputError` if one holds no pixel of it, or if they do not meet."""
    if not reading.roi:
        if reading.crop:
            raise UsageError("--crop needs a region to crop to; pass --roi")
        return Roi()
    layers = [open_layer(each, image) for each in reading.roi]
    overlays, boxes, is_tight = [], [], len(layers) == 1
    warnings: list[str] = []
    for layer in layers:
        overlay, aligned = lay_over(layer, image, "the ROI")
        box = aligned.placement.footprint(_own_box(layer, reading))
        if min(box.shape) <= 0:
            raise InputError(
                f"the ROI {layer.name} misses the image: it holds the centre of no pixel of {image.name}, which is "
                f"{grid_text(image.grid)}"
            )
        overlays.append(overlay)
        boxes.append(box)
        warnings += aligned.warnings
        is_tight &= isinstance(aligned.placement, Scaled)
    box = reduce(Region.clipped, boxes)
    if reading.crop and not is_tight:
        box = _occupied(overlays, box, tight=True)
    if min(box.shape) <= 0:
        names = " and ".join(layer.name for layer in layers)
        raise InputError(f"no pixel of {image.name} lies in {names}; a pixel must be in every --roi")
    roi = Roi(tuple(overlays), tuple(layer.dataset for layer in layers), warnings=tuple(warnings))
    return roi._replace(overlays=tuple(each.cropped(box) for each in overlays), crop=box) if reading.crop else roi


def _own_box(layer: Frame, reading: Reading) -> Region:
    """Return a box of the layer that holds its region. Its own pixels may be far fewer than the image's."""
    box: Region = getattr(layer.dataset.raster, "bounds", layer.grid.whole)  # polygons know theirs
    bands, channels = classes(layer.dataset)
    planes = [Overlay(Planes(bands.raster, channels))]
    if reading.crop:
        return _occupied(planes, box, tight=True)
    # A blank mask is a result like any other, and small polygons may fall between the centres of a coarse level.
    must_hold_a_pixel = layer.dataset.format == "vector" and not reading.level
    return Region(0, 0, 0, 0) if must_hold_a_pixel and not _occupied(planes, box, tight=False).area else box


def _occupied(overlays: Sequence[Overlay], within: Region, tight: bool) -> Region:
    """Return the box of the pixels that are in all the overlays, or unless `tight` of some of them. It may be empty."""
    found: Region | None = None
    sequential = any(each.storage.sequential for each in overlays)
    tiles = within.tiles(_SCAN, within.x1 if sequential else _SCAN) if min(within.shape) > 0 else []
    if not sequential:  # the outermost come first, which may leave nothing to learn from the rest
        tiles.sort(key=lambda tile: min(abs(own - outer) for own, outer in zip(tile, within, strict=True)))
    for tile in tiles:
        if found and tile.clipped(found) == tile:
            continue
        inside = np.logical_and.reduce([_in_any_plane(each, tile) for each in overlays])
        if inside.any():
            rows, columns = np.flatnonzero(inside.any(1)) + tile.y0, np.flatnonzero(inside.any(0)) + tile.x0
            own = Region(int(rows[0]), int(rows[-1]) + 1, int(columns[0]), int(columns[-1]) + 1)
            found = own.joined(found or own)
            if not tight:
                break
    return found or Region(0, 0, 0, 0)


def _in_any_plane(overlay: Overlay, region: Region) -> Array:
    times, _, depths, _, _ = overlay.source.raster.shape
    inside = np.zeros(region.shape, bool)
    for plane in PlaneRanges(range(times), range(len(overlay.source.channels)), range(depths)).planes():
        given = dependencies_computed(overlay, [plane], region)
        inside |= overlay.above_zero([plane], region, given)[0]
    return inside


@dataclass(frozen=True, eq=False)
class Restricted(Wrapper):
    """A source that is invalid unless all the overlays are above 0. A region that lies wholly outside is not read."""

    overlays: tuple[Overlay, ...]

    @property
    def storage(self) -> Storage:
        own, others = self.source.storage, [each.storage for each in self.overlays]
        return replace(
            own,
            may_be_invalid=True,
            buffer=own.buffer + max(each.buffer for each in others) + 4 * READ_BYTES,
            slow_to_decode=any(each.slow_to_decode for each in (own, *others)),
        )

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        sources = (self.source, *self.overlays)
        return {key: graph for each in sources for key, graph in each.dependencies(planes, region).items()}

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        inside = np.ones((len(planes), *region.shape), bool)
        for overlay in self.overlays:
            inside &= overlay.above_zero(planes, region, given)
            if not inside.any():
                return Pixels(np.zeros(inside.shape, self.dtype), inside)
        values, valid = self.source.read(planes, region, given)
        if valid is not None:
            inside &= valid
        return Pixels(values, None if inside.all() else inside)
