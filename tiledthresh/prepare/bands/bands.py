"""The named bands of one file, and the raster that joins the bands of several."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tiledthresh.block import nominal_limits
from tiledthresh.errors import InputError
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Model, Palette
from tiledthresh.read.rasters.decoded import DecodedRaster
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_parts
from tiledthresh.source import Dependencies, Storage

RGB = ("red", "green", "blue")


@dataclass(frozen=True)
class BandNames:
    """The names of an image's bands, which is all that is needed to choose a channel."""

    names: tuple[str, ...]  # empty text for a band without one
    shown: tuple[int, ...]  # those that are the picture: neither alpha nor a palette's index
    rgb: bool  # whether the picture is the first three, as one colour image
    limits: tuple[float, float]
    aliases: Mapping[str, int] = field(default_factory=dict)  # other names of bands, in lower case
    dtype: np.dtype[Any] | None = None  # of the values, once the bands have been opened and calibrated


@dataclass(frozen=True)
class Bands(BandNames):
    """Named bands with the raster that holds their values."""

    raster: Raster = field(kw_only=True)

    @classmethod
    def of(cls, dataset: Dataset, nodata: float | str | None) -> "Bands":
        """Return a dataset's bands, with its colour model applied and its no-data made invalid."""
        if dataset.parts:
            raise InputError(f"{dataset.name} is a product of many bands, and not a mask")
        model = dataset.model or Model()
        raster = DecodedRaster(dataset.raster, model, nodata_values(dataset, nodata), dataset.alpha)
        count, modelled = raster.shape[1], model.names()
        rgb = modelled[:3] == RGB if modelled else dataset.rgb
        hidden = count - 1 if isinstance(model, Palette) else None if modelled else dataset.alpha
        usual = [RGB[i] if rgb and i < 3 else "alpha" if i == hidden else "" for i in range(count)]
        names = modelled or tuple(name or other for name, other in zip(dataset.names or usual, usual, strict=True))
        limits = (0, 2**dataset.bits - 1) if dataset.bits else nominal_limits(raster.dtype)
        shown = tuple(i for i in range(count) if i != hidden)
        return cls(names, shown, rgb, limits, dict(dataset.aliases), dtype=raster.dtype, raster=raster)


def nodata_values(dataset: Dataset, override: float | str | None) -> tuple[float | None, ...]:
    """Return the file's own no-data values, unless `--nodata` gives another or says that there is none."""
    if override is None:
        return dataset.nodata
    return () if isinstance(override, str) else (override,)


class Stack(Raster):
    """Rasters on one grid, joined into one of `count` bands. `parts` has each by the number of its first band."""

    def __init__(self, parts: Mapping[int, Raster], count: int | None = None) -> None:
        self.parts = list(parts.values())
        self.homes = {
            first + band: (index, band)
            for index, (first, part) in enumerate(parts.items())
            for band in range(part.shape[1])
        }
        t, _, z, y, x = self.parts[0].shape
        count = count or max(self.homes) + 1
        self.shape, self.dtype = (t, count, z, y, x), np.result_type(*(part.dtype for part in self.parts))
        storages = [_rounded_up(part.storage, self.parts[0].storage, y, x) for part in self.parts]
        self.storage = combined(storages, len(self.homes) * (self.dtype.itemsize + 3))

    def _asked(self, request: Request) -> Iterator[tuple[Raster, list[int], Request]]:
        """Yield each part that holds some of the requested bands, with their slots and its own request."""
        for index, part in enumerate(self.parts):
            slots = [slot for slot, band in enumerate(request.bands) if self.homes[band][0] == index]
            if slots:
                yield (
                    part,
                    slots,
                    request._replace(bands=tuple(self.homes[request.bands[slot]][1] for slot in slots)),
                )

    def dependencies(self, request: Request) -> Dependencies:
        return {
            key: graph for part, _, asked in self._asked(request) for key, graph in part.dependencies(asked).items()
        }

    def pieces(self, request: Request) -> Iterator[Piece]:
        """Yield the request in pieces. Each piece reuses the memory of the one before."""
        parts = list(read_parts(request, self.storage.unit, self.dtype.itemsize))
        room = np.empty(max(math.prod(each.shape) for each in parts), self.dtype)
        for each in parts:
            values, valid = room[: math.prod(each.shape)].reshape(each.shape), np.ones(each.shape, bool)
            for part, slots, asked in self._asked(each):
                for piece in part.pieces(asked):
                    _, t, z, y, x = piece.within(asked)
                    values[slots, t, z, y, x] = piece.values
                    if piece.valid is not None:
                        valid[slots, t, z, y, x] = piece.valid
            yield Piece(each.t.start, each.z.start, each.region, values, None if valid.all() else valid)


def _rounded_up(storage: Storage, first: Storage, height: int, width: int) -> Storage:
    """Return the storage with its tiles enlarged to whole tiles of the first raster."""
    (t, c, z, y, x), (tall, wide) = storage.unit, first.unit[3:]
    return replace(storage, unit=(t, c, z, min(-(-y // tall) * tall, height), min(-(-x // wide) * wide, width)))


def combined(parts: Sequence[Storage], pixel_bytes: int) -> Storage:
    """Return the storage of rasters that are read together, and take `pixel_bytes` for values and validity."""
    t, c, z, y, x = (max(sizes) for sizes in zip(*(part.unit for part in parts), strict=True))
    flags = {
        name: any(getattr(part, name) for part in parts)
        for name in ("slow_to_decode", "sequential", "may_be_invalid", "is_callers_array")
    }
    own = 0 if all(part.is_callers_array for part in parts) else max(t * z * y * x * pixel_bytes, 4 * READ_BYTES)
    return Storage((t, c, z, y, x), max(part.buffer for part in parts) + own, **flags)
