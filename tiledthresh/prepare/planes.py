"""Opening an image: its bands become planes, piece by piece while they are in cache."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import Array, Pixels, Plane, Region, finite_only
from tiledthresh.errors import InputError
from tiledthresh.grid import AXES, Grid
from tiledthresh.options import Reading
from tiledthresh.prepare.bands import Bands, grid_text, same_ground
from tiledthresh.prepare.channels import Channel, choose
from tiledthresh.prepare.record import ImageRecord, Origin
from tiledthresh.read import open_dataset
from tiledthresh.read.colour import Palette
from tiledthresh.read.raster import READ_BYTES, Dataset, Raster, Request
from tiledthresh.read.resampled import Resampled
from tiledthresh.source import Feeds, Given, Source, Storage


def open_image(source: Any, reading: Reading, labels: bool = False) -> ImageRecord:
    """With `labels`, the source is a mask."""
    if isinstance(source, ImageRecord):
        changes = {name: value for name, value in vars(reading).items() if _is_set(name, value)}
        return open_image(source.origin.source, replace(source.origin.reading, **changes)) if changes else source
    datasets = [
        open_dataset(source, reading),
        *(open_dataset(each, Reading(level=reading.level)) for each in reading.stack),
    ]
    main = datasets[0]
    if labels:
        bands, channels = _classes(main)
    else:
        bands = Bands.stacked(datasets, reading.nodata)
        channels = choose(reading.channel, bands, main.name)
    picked = len(channels) == 1 and (len(bands.names) > 1 or reading.channel is not None)
    axes = "".join(
        axis
        for axis in AXES
        if (len(channels) > 1 if axis == "c" and (picked or len(channels) > 1) else axis in main.grid.axes)
    )
    t, _, z, y, x = main.grid.shape
    grid = replace(main.grid, shape=(t, len(channels), z, y, x), axes=axes)
    planes: Source = Planes(bands.raster, channels)
    if reading.roi is not None:
        roi = open_labels(reading.roi, grid, main.name, "the ROI")
        planes, datasets = Restricted(planes, roi), [*datasets, roi.dataset]
    limits = channels[0].limits or bands.limits
    notes = tuple(f"{each.name}: {note}" for each in datasets for note in each.warnings)
    as_stored = main.model is None and channels[0].limits is None
    origin = Origin(source, reading, tuple(datasets), bands)
    return ImageRecord(
        main.name, planes, grid, limits, origin, tuple(each.name for each in channels), notes, (), as_stored
    )


def _is_set(name: str, value: Any) -> bool:
    return bool(value) if name in ("stack", "level") else value is not None


@dataclass(frozen=True, eq=False)
class Planes:
    """A raster's channels: any of its bands as they are, or one plane that is computed from them."""

    raster: Raster
    channels: tuple[Channel, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.channels[0].dtype(self.raster.dtype)

    @property
    def storage(self) -> Storage:
        stored = self.raster.storage
        t, c, z, y, x = stored.unit
        return replace(
            stored,
            unit=(t, min(c, len(self.channels)), z, y, x),
            buffer=stored.buffer + 2 * READ_BYTES,
            gaps=stored.gaps or self.dtype.kind == "f",
        )

    def _request(self, box: "Box", region: Region, given: Given) -> Request:
        bands = tuple(band for c in box.c for band in self.channels[c].bands)
        return Request(box.t, box.z, bands, region, given)

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        return self.raster.feeds(self._request(Box.of(planes), region, {}))

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        box = Box.of(planes)
        request, channel = self._request(box, region, given), self.channels[box.c.start]
        values, valid = np.empty((*box.shape, *region.shape), self.dtype), None
        with np.errstate(all="ignore"):
            for piece in self.raster.pieces(request):
                at = piece.within(request)
                channel.paint(piece.values, values.swapaxes(0, 1), at)
                if piece.valid is not None:
                    valid = np.ones(values.shape, bool) if valid is None else valid
                    valid.swapaxes(0, 1)[at] = channel.valid(piece.valid)
        return _as_planes(values, finite_only(values, valid))


class Box(NamedTuple):
    """The planes of every combination of these."""

    t: range
    c: range
    z: range

    @classmethod
    def of(cls, planes: Sequence[Plane]) -> "Box":
        box = cls(*(range(first, last + 1) for first, last in zip(planes[0], planes[-1], strict=True)))
        if math.prod(box.shape) != len(planes):
            raise ValueError(f"the {len(planes)} planes from {planes[0]} to {planes[-1]} are not a box")
        return box

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.t), len(self.c), len(self.z)

    def planes(self) -> list[Plane]:
        return list(itertools.product(self.t, self.c, self.z))


def _as_planes(values: Array, valid: Array | None) -> Pixels:
    """Arrays on the axes t, c, z, y, x, with the first three as one."""
    shape = (-1, *values.shape[-2:])
    return Pixels(values.reshape(shape), None if valid is None else valid.reshape(shape))


@dataclass(frozen=True, eq=False)
class Labels:
    """A mask laid over an image. One plane of it may stand for all of the image's along an axis."""

    planes: Planes
    sizes: tuple[int, ...]
    dataset: Dataset

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "dataset": None}

    def _own(self, box: Box) -> Box:
        return Box(*(span if size > 1 else range(1) for span, size in zip(box, self.sizes, strict=True)))

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        return self.planes.feeds(self._own(Box.of(planes)).planes(), region)

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        """The mask under each of the image's planes, on the axes plane, y, x."""
        box = Box.of(planes)
        own = self._own(box)
        found = self.planes.read(own.planes(), region, given)
        if own.shape == box.shape:
            return found

        def repeated(array: Array) -> Array:
            return np.broadcast_to(array.reshape(*own.shape, *region.shape), (*box.shape, *region.shape)).copy()

        return _as_planes(repeated(found.values), None if found.valid is None else repeated(found.valid))


def _classes(mask: Dataset) -> tuple[Bands, tuple[Channel, ...]]:
    """A mask's classes: the index, and not the colour, of a coloured palette.

    Zero is its background, even though rasterised labels often declare it no-data.
    """
    bands = Bands.of(replace(mask, nodata=tuple(value or None for value in mask.nodata)), None)
    coloured = isinstance(mask.model, Palette) and not mask.model.is_grey
    return bands, choose("index" if coloured else None, bands, mask.name)


def open_labels(source: Any, grid: Grid, name: str, role: str) -> Labels:
    """Open a mask that covers the same extent as `grid`, at any resolution."""
    dataset = source.origin.datasets[0] if isinstance(source, ImageRecord) else open_dataset(source, Reading())
    (bands, channels), own = _classes(dataset), dataset.grid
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
class Restricted:
    """A source that is invalid outside a region of interest, and is not even read there."""

    source: Source
    roi: Labels

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    @property
    def storage(self) -> Storage:
        own, other = self.source.storage, self.roi.planes.storage
        return replace(
            own,
            gaps=True,
            buffer=own.buffer + other.buffer + 4 * READ_BYTES,
            costly=own.costly or other.costly,
        )

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        return self.source.feeds(planes, region) | self.roi.feeds(planes, region)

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
