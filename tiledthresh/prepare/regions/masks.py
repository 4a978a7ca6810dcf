"""A mask laid over an image: a truth to score against, or a region of interest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Array, Pixels, Plane, Region
from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.prepare.align.grids import grid_text, same_ground
from tiledthresh.prepare.bands.bands import Bands
from tiledthresh.prepare.channels.channel_spec import choose
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.names import NamedImage, Names
from tiledthresh.prepare.channels.planes import PlaneRanges, Planes, as_planes
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Palette
from tiledthresh.read.rasters.raster import READ_BYTES
from tiledthresh.read.rasters.resampled import Resampled
from tiledthresh.source import Dependencies, Given, Storage, Wrapper


@dataclass(frozen=True, eq=False)
class Labels:
    """A mask laid over an image. One plane of it may stand for all of the image's along an axis."""

    planes: Planes
    sizes: tuple[int, ...]
    dataset: Dataset

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "dataset": None}

    def _own(self, box: PlaneRanges) -> PlaneRanges:
        return PlaneRanges(*(span if size > 1 else range(1) for span, size in zip(box, self.sizes, strict=True)))

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return self.planes.dependencies(self._own(PlaneRanges.of(planes)).planes(), region)

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        """The mask under each of the image's planes, on the axes plane, y, x."""
        box = PlaneRanges.of(planes)
        own = self._own(box)
        found = self.planes.read(own.planes(), region, given)
        if own.shape == box.shape:
            return found

        def repeated(array: Array) -> Array:
            return np.broadcast_to(array.reshape(*own.shape, *region.shape), (*box.shape, *region.shape)).copy()

        return as_planes(repeated(found.values), None if found.valid is None else repeated(found.valid))


def classes(mask: Dataset, nodata: float | str | None = None) -> tuple[Bands, tuple[Channel, ...]]:
    """A mask's classes: the index, and not the colour, of a coloured palette.

    Zero is its background, even though rasterised labels often declare it no-data.
    """
    bands = Bands.of(replace(mask, nodata=tuple(None if value == 0 else value for value in mask.nodata)), nodata)
    coloured = isinstance(mask.model, Palette) and not mask.model.is_grey
    return bands, choose("index" if coloured else None, Names(NamedImage(mask.name, bands)))


def mask_dataset(source: object) -> Dataset:
    return source.origin.datasets[0] if isinstance(source, ImageRecord) else open_dataset(source, Reading())


def open_labels(source: object, grid: Grid, name: str, role: str) -> Labels:
    """Open a mask that covers the same extent as `grid`, at any resolution."""
    return labels_of(mask_dataset(source), grid, name, role)


def labels_of(dataset: Dataset, grid: Grid, name: str, role: str) -> Labels:
    (bands, channels), own = classes(dataset), dataset.grid
    sizes = (own.shape[0], len(channels), own.shape[2])
    (height, width), (tall, wide) = grid.whole.shape, own.whole.shape
    skew = abs(tall * width - wide * height)  # each side of a coarser mask may have been rounded
    apart = skew > 1.5 * (height + width) + 0.01 * tall * width or not same_ground(grid, own, 1.5)
    if apart or any(size not in (1, other) for size, other in zip(sizes, grid.shape, strict=False)):
        need = "cover the same extent" if apart else "have one plane, or the same channels and planes"
        raise InputError(f"{role} must {need}: {dataset.name} is {grid_text(own)}, but {name} is {grid_text(grid)}")
    raster = bands.raster if (tall, wide) == (height, width) else Resampled(bands.raster, (height, width))
    return Labels(Planes(raster, channels), sizes, dataset)


@dataclass(frozen=True, eq=False)
class Restricted(Wrapper):
    """A source that is invalid outside a region of interest, and is not even read there."""

    roi: Labels

    @property
    def storage(self) -> Storage:
        own, other = self.source.storage, self.roi.planes.storage
        return replace(
            own,
            may_be_invalid=True,
            buffer=own.buffer + other.buffer + 4 * READ_BYTES,
            slow_to_decode=own.slow_to_decode or other.slow_to_decode,
        )

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return self.source.dependencies(planes, region) | self.roi.dependencies(planes, region)

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        inside = self._inside(planes, region, given)
        if not inside.any():
            return Pixels(np.zeros(inside.shape, self.dtype), inside)
        values, valid = self.source.read(planes, region, given)
        if valid is not None:
            inside &= valid
        return Pixels(values, None if inside.all() else inside)

    def _inside(self, planes: Sequence[Plane], region: Region, given: Given) -> Array:
        labels, known = self.roi.read(planes, region, given)
        return labels > 0 if known is None else (labels > 0) & known
