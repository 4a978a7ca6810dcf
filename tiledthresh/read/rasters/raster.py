"""`Raster`, the interface through which all pixels are read.

A task describes what it wants in a `Request`. The raster answers with `Piece`s, in whatever sizes suit the way in which
the image is stored, so that no more than a piece is decoded at a time.
"""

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
    """The pixels that are wanted. `given` holds the chunks that Dask computed for the raster's `dependencies`."""

    t: range
    z: range
    bands: tuple[int, ...]
    region: Region
    given: Given

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of the request along band, t, z, y, x."""
        return len(self.bands), len(self.t), len(self.z), *self.region.shape

    def layers(self, times: int, depths: int) -> Iterator["Request"]:
        """Cut the request along t and z, at multiples of `times` and `depths` from the image's origin."""
        for t, z in itertools.product(_cut(self.t, times), _cut(self.z, depths)):
            yield self._replace(t=t, z=z)

    def tiles(self, height: int, width: int) -> Iterator["Request"]:
        """Cut the request along y and x, at multiples of `height` and `width` from the image's origin."""
        return (self._replace(region=part) for part in self.region.tiles(height, width))


def _cut(span: range, step: int) -> list[range]:
    """Split a range at the multiples of `step`."""
    starts = range(span.start - span.start % step, span.stop, step)
    return [range(max(start, span.start), min(start + step, span.stop)) for start in starts]


class Piece(NamedTuple):
    """A part of the answer to a request: pixels on the axes band, t, z, y, x, starting at `t` and `z`.

    `valid` is None if every pixel is valid, and may have one band that stands for all.
    """

    t: int
    z: int
    region: Region
    values: Array
    valid: Array | None = None

    @classmethod
    def flat(cls, t: int, z: int, region: Region, values: Array, valid: Array | None = None) -> "Piece":
        """Return a piece of one t and z, from arrays on the axes band, y, x."""
        return cls(t, z, region, values[:, None, None], None if valid is None else valid[:, None, None])

    def within(self, request: Request) -> tuple[slice, ...]:
        """Return where this piece belongs in an array that covers `request`, on the same axes."""
        t, z = self.t - request.t.start, self.z - request.z.start
        _, times, depths, _, _ = self.values.shape
        return slice(None), slice(t, t + times), slice(z, z + depths), *self.region.within(request.region)


class Raster:
    """An image's pixels, on the axes t, c, z, y, x.

    A subclass writes `pieces`, and sets `shape`, a native `dtype` that the kernels take, and `storage`, which tells the
    planner what reading costs. Rasters are pickled to reach workers, so they keep open files in `Handles`.
    """

    shape: tuple[int, int, int, int, int]
    dtype: np.dtype[Any]
    storage: Storage

    def pieces(self, request: Request) -> Iterator[Piece]:
        """Yield pieces that cover the request once. They may be views: use each before the next, and write to none."""
        raise NotImplementedError

    def dependencies(self, request: Request) -> Dependencies:
        """Return the Dask keys that a request needs computed first. Only the caller's own arrays have any."""
        return {}

    def gather(self, request: Request) -> Pixels:
        """Read the whole request into one array, on the axes band, t, z, y, x."""
        values, valid = np.empty(request.shape, self.dtype), None
        for piece in self.pieces(request):
            at = piece.within(request)
            values[at] = piece.values
            if piece.valid is not None:
                valid = np.ones(request.shape, bool) if valid is None else valid
                valid[at] = piece.valid
        return Pixels(values, valid)


def read_parts(request: Request, unit: tuple[int, ...], itemsize: int) -> Iterator[Request]:
    """Cut a request into parts of about READ_BYTES, each of whole stored units (tiles, strips or chunks)."""
    times, channels, depths, tall, wide = unit
    pixel_bytes = max(len(request.bands), channels) * times * depths * itemsize
    units = max(READ_BYTES // (max(request.region.area, tall * wide) * pixel_bytes), 1)
    deep = min(units, -(-request.z.stop // depths))
    steps = read_steps(unit, request.region.shape[1], pixel_bytes)
    for layer in request.layers(times * (units // deep), depths * deep):
        yield from layer.tiles(*steps)


def read_steps(unit: tuple[int, ...], width: int, pixel_bytes: int) -> tuple[int, int]:
    """Return the height and width of a part of about READ_BYTES that is made of whole stored units."""
    tall, wide = unit[-2:]
    units = max(READ_BYTES // (tall * wide * pixel_bytes), 1)
    across = min(units, -(-width // wide))
    return tall * (units // across), wide * across
