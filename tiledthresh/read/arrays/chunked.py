"""Rasters on the chunked arrays of HDF5, N5 and netCDF, and the arithmetic of chunks.

An image is either one array (`ChunkedRaster`) or a separate volume for each time and channel (`ViewsRaster`).
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from tiledthresh.block import Array
from tiledthresh.read.arrays.pixels import ArrayRaster, Index
from tiledthresh.read.axes import AxisMap
from tiledthresh.source import Given, Storage
from tiledthresh.storage import Local, Location

_LONGEST_ROW = 2**16  # values of an unchunked array that count as one chunk


@dataclass(frozen=True)
class ArrayLayout:
    """How an array is stored: its shape, the shape of its chunks, and its type."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]


def unchunked_layout(shape: tuple[int, ...], dtype: np.dtype[Any]) -> ArrayLayout:
    """Return the layout of an array that has no chunks. It is read by rows, which stand in for them."""
    row = [min(max(size, 1), _LONGEST_ROW) for size in shape[-1:]]
    return ArrayLayout(shape, (*[1] * (len(shape) - 1), *row), dtype)


def has_sound_blosc_header(data: bytes | Array) -> bool:
    """Whether a Blosc chunk is as long as its header says. Blosc itself trusts the header blindly."""
    return int.from_bytes(bytes(data[12:16]), "little") == len(data)


class Container(Protocol):
    """A file or folder that holds arrays under paths. It travels with tasks, so it must be small when pickled."""

    @property
    def location(self) -> Location: ...

    def read(self, path: str, index: Index) -> Array: ...


class ChunkOverlap(NamedTuple):
    """What a chunk has in common with a selection."""

    corner: tuple[int, ...]  # the chunk's first pixel
    in_chunk: Index
    in_selection: Index


def chunk_overlaps(index: Index, chunks: Sequence[int]) -> Iterator[ChunkOverlap]:
    """Yield each chunk that the selection `index` touches, with the part that the two have in common."""
    starts = [range(at.start - at.start % step, at.stop, step) for at, step in zip(index, chunks, strict=True)]
    for corner in itertools.product(*starts):
        in_chunk, in_selection = [], []
        for at, first, step in zip(index, corner, chunks, strict=True):
            low, high = max(at.start, first), min(at.stop, first + step)
            in_chunk.append(slice(low - first, high - first))
            in_selection.append(slice(low - at.start, high - at.start))
        yield ChunkOverlap(corner, tuple(in_chunk), tuple(in_selection))


def shape_of(index: Index) -> tuple[int, ...]:
    """Return the shape of what `index` selects."""
    return tuple(at.stop - at.start for at in index)


class ChunkedRaster(ArrayRaster):
    """A raster on one array of a container."""

    def __init__(self, container: Container, path: str, layout: ArrayLayout, axes: AxisMap) -> None:
        self.container, self.path, self.stored_dtype = container, path, layout.dtype
        storage = Storage(slow_to_decode=not isinstance(container.location, Local))
        super().__init__(str(container.location), axes, layout.dtype, layout.chunks, storage)

    def fetch(self, index: Index, given: Given) -> Array:
        return self.container.read(self.path, index).astype(self.stored_dtype, copy=False)


@dataclass(frozen=True)
class Views:
    """The paths of an image's volumes, one for each time and channel. `pattern` has the fields `t` and `c`."""

    pattern: str
    times: Sequence[int]
    channels: Sequence[int]
    missing: frozenset[tuple[int, int]] = frozenset()  # the times and channels that were never recorded

    def path(self, t: int, c: int) -> str | None:
        """Return the path of one volume, or None if it was never recorded."""
        time, channel = self.times[t], self.channels[c]
        return None if (time, channel) in self.missing else self.pattern.format(t=time, c=channel)

    def paths(self) -> list[str]:
        """Return the paths of all the volumes that were recorded."""
        places = np.ndindex(len(self.times), len(self.channels))
        return [path for t, c in places if (path := self.path(t, c))]


class ViewsRaster(ArrayRaster):
    """A raster made of one z, y, x volume for each time and channel, all stored alike. Missing ones are no-data."""

    def __init__(self, container: Container, views: Views, layout: ArrayLayout) -> None:
        self.container, self.views, self.stored_dtype = container, views, layout.dtype
        axes = AxisMap.of((len(views.times), len(views.channels), *layout.shape), "tczyx")
        storage = Storage(slow_to_decode=not isinstance(container.location, Local), may_be_invalid=bool(views.missing))
        super().__init__(str(container.location), axes, layout.dtype, (1, 1, *layout.chunks), storage)

    def fetch(self, index: Index, given: Given) -> Array:
        times, channels, *inside = index
        out: Array = np.empty(shape_of(index), self.stored_dtype)
        if self.views.missing:
            out = np.ma.MaskedArray(np.zeros_like(out), mask=True)
        for t, c in np.ndindex(out.shape[:2]):
            if path := self.views.path(times.start + t, channels.start + c):
                out[t, c] = self.container.read(path, tuple(inside))
        return out
