"""Stored pixels, which decode pieces of themselves on request."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import (
    Array,
    Pixels,
    Region,
)
from tiledthresh.source import Dependencies, Given, Storage

READ_BYTES = 2**22  # how much a reader takes on at a time, where it has the choice


class Request(NamedTuple):
    t: range
    z: range
    bands: tuple[int, ...]
    region: Region
    given: Given

    @property
    def shape(self) -> tuple[int, ...]:
        """Along band, t, z, y, x."""
        return len(self.bands), len(self.t), len(self.z), *self.region.shape

    def layers(self, times: int, depths: int) -> Iterator["Request"]:
        """The parts that a grid along t and z, from the image's origin, cuts this request into."""
        for t, z in itertools.product(_cut(self.t, times), _cut(self.z, depths)):
            yield self._replace(t=t, z=z)

    def tiles(self, height: int, width: int) -> Iterator["Request"]:
        return (self._replace(region=part) for part in self.region.tiles(height, width))


def _cut(span: range, step: int) -> list[range]:
    starts = range(span.start - span.start % step, span.stop, step)
    return [range(max(start, span.start), min(start + step, span.stop)) for start in starts]


class Piece(NamedTuple):
    """Pixels on the axes band, t, z, y, x, from `t` and `z` on. `valid` may have one band that stands for all."""

    t: int
    z: int
    region: Region
    values: Array
    valid: Array | None = None

    @classmethod
    def flat(cls, t: int, z: int, region: Region, values: Array, valid: Array | None = None) -> "Piece":
        """A piece of one t and z, from arrays on the axes band, y, x."""
        return cls(t, z, region, values[:, None, None], None if valid is None else valid[:, None, None])

    def within(self, request: Request) -> tuple[slice, ...]:
        """This piece as an index into an array that covers `request`, on the same axes."""
        t, z, (_, times, depths, _, _) = self.t - request.t.start, self.z - request.z.start, self.values.shape
        return slice(None), slice(t, t + times), slice(z, z + depths), *self.region.within(request.region)


class Raster:
    """Pixels on the axes t, c, z, y, x, with a native dtype that the kernels take."""

    shape: tuple[int, int, int, int, int]
    dtype: np.dtype[Any]
    storage: Storage

    def pieces(self, request: Request) -> Iterator[Piece]:
        """Pieces that cover the request once. They may be views: use each before the next, and write to none."""
        raise NotImplementedError

    def dependencies(self, request: Request) -> Dependencies:
        return {}

    def gather(self, request: Request) -> Pixels:
        """The whole request on the axes band, t, z, y, x."""
        values, valid = np.empty(request.shape, self.dtype), None
        for piece in self.pieces(request):
            at = piece.within(request)
            values[at] = piece.values
            if piece.valid is not None:
                valid = np.ones(request.shape, bool) if valid is None else valid
                valid[at] = piece.valid
        return Pixels(values, valid)


def read_parts(request: Request, unit: tuple[int, ...], itemsize: int) -> Iterator[Request]:
    """The request in parts of whole stored units that make about READ_BYTES."""
    times, channels, depths, tall, wide = unit
    pixel_bytes = max(len(request.bands), channels) * times * depths * itemsize
    units = max(READ_BYTES // (max(request.region.area, tall * wide) * pixel_bytes), 1)
    deep = min(units, -(-request.z.stop // depths))
    steps = read_steps(unit, request.region.shape[1], pixel_bytes)
    for layer in request.layers(times * (units // deep), depths * deep):
        yield from layer.tiles(*steps)


def read_steps(unit: tuple[int, ...], width: int, pixel_bytes: int) -> tuple[int, int]:
    """The height and width of whole stored units that make about READ_BYTES."""
    tall, wide = unit[-2:]
    units = max(READ_BYTES // (tall * wide * pixel_bytes), 1)
    across = min(units, -(-width // wide))
    return tall * (units // across), wide * across
