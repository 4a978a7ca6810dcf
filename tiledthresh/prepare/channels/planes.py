"""Reading a raster's bands as the planes of its channels. Each piece is converted while it is still in the cache."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import (
    NODATA,
    Array,
    Pixels,
    Plane,
    Region,
    both_valid,
    finite_only,
)
from tiledthresh.prepare.channels.formulas import Channel, Computed
from tiledthresh.read.rasters.raster import READ_BYTES, Raster, Request
from tiledthresh.source import Dependencies, Given, Storage

FITS = "fits"  # among what a read is given: the fits of all the channels, if any needs one


class PlaneRanges(NamedTuple):
    """Ranges along t, c and z, which stand for the planes of all their combinations."""

    t: range
    c: range
    z: range

    @classmethod
    def of(cls, planes: Sequence[Plane]) -> "PlaneRanges":
        box = cls(*(range(first, last + 1) for first, last in zip(planes[0], planes[-1], strict=True)))
        if math.prod(box.shape) != len(planes):
            raise ValueError(f"the {len(planes)} planes from {planes[0]} to {planes[-1]} are not a box")
        return box

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.t), len(self.c), len(self.z)

    def planes(self) -> list[Plane]:
        return list(itertools.product(self.t, self.c, self.z))


@dataclass(frozen=True, eq=False)
class Planes:
    """A source whose planes are channels of a raster: its bands as they are, or planes that are computed from them."""

    raster: Raster
    channels: tuple[Channel, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.channels[0].dtype(self.raster.dtype)

    @property
    def is_fitted(self) -> bool:
        return any(channel.to_fit for channel in self.channels)

    @property
    def storage(self) -> Storage:
        stored = self.raster.storage
        t, c, z, y, x = stored.unit
        return replace(
            stored,
            unit=(t, min(c, len(self.channels)), z, y, x),
            buffer=stored.buffer + 2 * READ_BYTES,
            may_be_invalid=stored.may_be_invalid or self.dtype.kind == "f" or self.channels[0].is_condition,
        )

    def _request(self, box: PlaneRanges, region: Region, given: Given) -> Request:
        bands = tuple(band for c in box.c for band in self.channels[c].bands)
        return Request(box.t, box.z, bands, region, given)

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return self.raster.dependencies(self._request(PlaneRanges.of(planes), region, {}))

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        box = PlaneRanges.of(planes)
        request = self._request(box, region, given)
        channels = [fit.channel for fit in given[FITS]] if self.is_fitted else self.channels
        values, valid = np.empty((*box.shape, *region.shape), self.dtype), None
        with np.errstate(all="ignore"):
            for piece in self.raster.pieces(request):
                if piece.valid is not None and valid is None:
                    valid = np.ones(values.shape, bool)
                at = piece.within(request)
                for channel, bands, own in _with_slices(channels[box.c.start : box.c.stop]):
                    channel.paint(piece.values[bands], values.swapaxes(0, 1)[own], at)
                    if piece.valid is not None and valid is not None:
                        present = piece.valid if len(piece.valid) == 1 else piece.valid[bands]
                        valid.swapaxes(0, 1)[own][at] = channel.valid(present)
        if self.channels[0].is_condition and values.max(initial=0) == NODATA:
            known = values != NODATA
            values *= known
            valid = both_valid(valid, known)
        return as_planes(values, finite_only(values, valid))


def _with_slices(channels: Sequence[Channel]) -> Iterator[tuple[Channel, slice, slice]]:
    """Yield each channel with the slice of the bands read that it uses, and the slice of the planes that it fills.

    If all channels are plain bands, they are copied in one go.
    """
    if not any(isinstance(channel, Computed) for channel in channels):
        yield channels[0], slice(None), slice(None)
        return
    start = 0
    for index, channel in enumerate(channels):
        yield channel, slice(start, start + len(channel.bands)), slice(index, index + 1)
        start += len(channel.bands)


def as_planes(values: Array, valid: Array | None) -> Pixels:
    """Reshape arrays on the axes t, c, z, y, x to the axes plane, y, x."""
    shape = (-1, *values.shape[-2:])
    return Pixels(values.reshape(shape), None if valid is None else valid.reshape(shape))
