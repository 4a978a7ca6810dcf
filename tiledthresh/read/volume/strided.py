"""Reading pixels that lie at regular steps in a file, which may be gzipped. Each format's reader supplies the steps."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from indexed_gzip import IndexedGzipFile

from tiledthresh.block import Array, Region, working_dtype
from tiledthresh.errors import DamagedError, InputError, cause
from tiledthresh.limits import MAX_SIDE
from tiledthresh.read.dataset import check_dtype, check_size
from tiledthresh.read.probe import GZIP
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.read.volume.common import Shape
from tiledthresh.source import Storage
from tiledthresh.storage import Local

_SEEK_POINTS = 512  # in a gzipped file; each keeps 32 KiB
_INDEX_BYTES = 2**25  # those, and the buffers that decode from them
_SKIP_BYTES = 2**15  # a gap between rows that costs more to read than to seek over


@dataclass(frozen=True)
class Strides:
    """The byte at which each channel starts, and the steps in bytes along the other axes."""

    channels: tuple[int, ...]
    t: int
    z: int
    y: int
    x: int

    @classmethod
    def packed(cls, start: int, shape: Shape, itemsize: int, interleaved: bool = False) -> "Strides":
        """Return the strides of an array without gaps that begins at the byte `start`.

        x runs fastest, then y, z and t. Channels run slower still, unless they are interleaved.
        """
        times, channels, depths, height, width = shape
        x = itemsize * channels if interleaved else itemsize
        volume = x * width * height * depths
        step = itemsize if interleaved else volume * times
        starts = tuple(start + c * step for c in range(channels))
        return cls(starts, t=volume, z=x * width * height, y=x * width, x=x)


class Unpacked(Protocol):
    """What a compressed file decodes to, which threads can read at any position."""

    def pread(self, nbytes: int, offset: int) -> bytes: ...


def seek_spacing(size: int) -> int:
    """Return the bytes between the points from which a compressed stream of `size` decoded bytes can be read."""
    return max(size // _SEEK_POINTS, 2**18)


def open_indexed(path: str, size: int) -> IndexedGzipFile:
    """Open a gzipped file for reading at any position."""
    # Gzip decodes only from its start, so one pass checks it and notes points from which to go on.
    file = IndexedGzipFile(path, spacing=seek_spacing(size), readbuf_size=2**18, buffer_size=2**16)
    try:
        file.build_full_index()
    except OSError as error:
        raise InputError(f"{path} is damaged, and cannot be unzipped: {cause(error)}") from error
    return file


class StridedRaster(Raster):
    """A raster on values of the type `stored` that lie in a file as `strides` says, or in what it is `unzipped` to."""

    def __init__(
        self,
        file: Local,
        shape: Shape,
        stored: np.dtype[Any],
        strides: Strides,
        unzipped: Handles[Unpacked] | None = None,
    ) -> None:
        check_size(file, shape)
        self.file, self.shape, self.stored, self.strides = file, shape, stored, strides
        self.dtype = working_dtype(check_dtype(file, stored))
        self.unzipped = unzipped
        self.storage = Storage(buffer=4 * READ_BYTES)
        if unzipped:
            self.storage = Storage((1, 1, 1, 1, shape[4]), 4 * READ_BYTES + _INDEX_BYTES, slow_to_decode=True)

    @classmethod
    def maybe_gzipped(cls, file: Local, shape: Shape, stored: np.dtype[Any], strides: Strides) -> "StridedRaster":
        """Return the raster of a file that may have been gzipped as a whole."""
        if file.read(0, 2) != GZIP:
            return cls(file, shape, stored, strides)
        size = math.prod(shape) * stored.itemsize
        return cls(file, shape, stored, strides, Handles(open_indexed, (file.path, size), file.stamp()))

    def pieces(self, request: Request) -> Iterator[Piece]:
        rows = max(READ_BYTES // max(self.strides.y * len(request.bands), 1), 1)
        for t, z, region in itertools.product(request.t, request.z, request.region.tiles(rows, MAX_SIDE)):
            bands = [self._band(t, c, z, region) for c in request.bands]
            yield Piece.flat(t, z, region, np.stack(bands).astype(self.dtype, copy=False))

    def _band(self, t: int, c: int, z: int, region: Region) -> Array:
        """Read a region of one plane, row by row if the gaps between its rows are large."""
        steps, (height, width) = self.strides, region.shape
        start = steps.channels[c] + t * steps.t + z * steps.z + region.y0 * steps.y + region.x0 * steps.x
        row = (width - 1) * steps.x + self.stored.itemsize
        if self.unzipped is None and steps.y - row > _SKIP_BYTES:
            data, down = self._read([start + y * steps.y for y in range(height)], row), row
        else:
            data, down = self._read([start], (height - 1) * steps.y + row), steps.y
        if len(data) < (height - 1) * down + row:
            raise DamagedError(f"{self.file} is cut short, before the end of row {region.y1 - 1} of t={t} z={z}")
        return np.ndarray(region.shape, self.stored, data, strides=(down, steps.x))

    def _read(self, starts: list[int], length: int) -> bytes:
        """Read `length` bytes at each of the `starts`, and join them."""
        if self.unzipped:
            return b"".join(self.unzipped.shared().pread(length, start) for start in starts)
        parts = []
        with self.file.open() as file:
            for start in starts:
                file.seek(start)
                parts.append(file.read(length))
        return b"".join(parts)
