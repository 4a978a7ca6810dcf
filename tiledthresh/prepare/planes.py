"""Opening an image: its bands become planes, piece by piece while they are in cache."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import Array, Pixels, Plane, Region, both_valid, finite_only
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
from tiledthresh.source import Feeds, Source, Storage

_CONVERT_PIXELS = 2**18  # at a time, which bounds the temporaries of a channel's arithmetic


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
    """A raster's channels."""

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

    def _request(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, Any]) -> Request:
        times, channels, depths = zip(*planes, strict=True)
        bands = dict.fromkeys(band for c in channels for band in self.channels[c].bands)
        return Request(
            range(min(times), max(times) + 1),
            range(min(depths), max(depths) + 1),
            tuple(bands),
            region,
            given,
        )

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        return self.raster.feeds(self._request(planes, region, {}))

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, Any]) -> list[Pixels]:
        request = self._request(planes, region, given)
        outs = [_Canvas(np.empty(region.shape, self.dtype)) for _ in planes]
        wanted: dict[tuple[int, int], list[tuple[Channel, Any, _Canvas]]] = {}
        for (t, c, z), out in zip(planes, outs, strict=True):
            slots = [request.bands.index(band) for band in self.channels[c].bands]
            consecutive = slots == list(range(slots[0], slots[-1] + 1))
            wanted.setdefault((t, z), []).append(
                (self.channels[c], slice(slots[0], slots[-1] + 1) if consecutive else slots, out)
            )
        with np.errstate(all="ignore"):
            for t, z, part, values, valid in self.raster.pieces(request):
                for channel, index, out in wanted.get((t, z), ()):
                    present = None if valid is None else channel.valid(valid if len(valid) == 1 else valid[index])
                    out.paint(channel, values[index], present, part.within(region))
        return [Pixels(out.values, finite_only(out.values, out.valid)) for out in outs]


@dataclass
class _Canvas:
    values: Array
    valid: Array | None = None

    def paint(self, channel: Channel, values: Array, valid: Array | None, at: tuple[slice, slice]) -> None:
        rows, columns = at
        step = max(_CONVERT_PIXELS // values.shape[2], 1)
        for y in range(0, values.shape[1], step):
            band = slice(rows.start + y, min(rows.start + y + step, rows.stop))
            channel.write(values[:, y : y + step], self.values, (band, columns))
        if valid is not None:
            if self.valid is None:
                self.valid = np.ones(self.values.shape, bool)
            self.valid[at] = valid


@dataclass(frozen=True, eq=False)
class Labels:
    """A mask laid over an image. One plane of it may stand for all of the image's along an axis."""

    planes: Planes
    sizes: tuple[int, ...]
    dataset: Dataset

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "dataset": None}

    def _own(self, plane: Plane) -> list[Plane]:
        t, c, z = (at if size > 1 else 0 for at, size in zip(plane, self.sizes, strict=True))
        return [(t, c, z)]

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        return {key: graph for plane in planes for key, graph in self.planes.feeds(self._own(plane), region).items()}

    def read(self, plane: Plane, region: Region, given: Mapping[Hashable, Any]) -> Pixels:
        return self.planes.read(self._own(plane), region, given)[0]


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

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, Any]) -> list[Pixels]:
        inside = [
            both_valid(values > 0, valid) for values, valid in (self.roi.read(plane, region, given) for plane in planes)
        ]
        if not any(np.any(each) for each in inside):
            return [Pixels(np.zeros(region.shape, self.dtype), each) for each in inside]
        found = zip(self.source.read(planes, region, given), inside, strict=True)
        return [
            Pixels(values, None if np.all(kept := both_valid(valid, each)) else kept) for (values, valid), each in found
        ]
