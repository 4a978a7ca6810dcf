"""A result's resolution levels, as Zarr chunks or shards. Each task encodes and stores those inside its block."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from tiledthresh.block import Array, Block, Pixels, Plane, Region, stacked
from tiledthresh.errors import RunError, cause
from tiledthresh.grid import Grid
from tiledthresh.kernels import masks
from tiledthresh.source import Dependencies, Storage
from tiledthresh.storage import Location
from tiledthresh.write.chunks import Chunks, Codec, uniform

CHUNK, SMALL_CHUNK = 512, 256
_ABSENT = 2**64 - 1  # in a shard's index


@dataclass(frozen=True, eq=False)
class Pyramid:
    """Level 0 has the full size. Each further level takes every second pixel, until one chunk holds it all.

    A stored "object" is a chunk in Zarr format 2, and a shard of several chunks in format 3.
    """

    location: Location
    grid: Grid
    dtype: np.dtype[Any]
    nodata: float | None
    zarr_format: int = 2
    deflate: bool = False  # so that the chunks can become a TIFF's tiles as they are
    chunk: int = CHUNK
    single_level: int | None = None  # if set, there is no level but 0, and it is stored under this number
    flat: bool = False  # whether the objects lie in one folder for each level, and so are no Zarr array

    def compacted(self) -> "Pyramid":
        """Return the pyramid with smaller chunks in one folder, if it is a stack of small planes.

        That is much quicker to write, but is not a Zarr array, so it suits only a pyramid that will become a file.
        """
        if len(self.grid.planes) == 1 or self.levels > 1:
            return self
        fits = max(self.grid.whole.shape) <= SMALL_CHUNK < self.chunk
        return replace(self, flat=True, chunk=SMALL_CHUNK if fits else self.chunk)

    @cached_property
    def codec(self) -> Codec:
        return Codec(self.chunk, self.dtype, self.nodata, self.deflate)

    @property
    def levels(self) -> int:
        """The number of levels, level 0 included."""
        if self.single_level is not None:
            return 1
        return 1 + (-(-max(self.grid.whole.shape) // self.chunk) - 1).bit_length()

    def whole(self, level: int) -> Region:
        """Return the region that covers a level."""
        height, width = (-(-side >> level) for side in self.grid.whole.shape)
        return Region(0, height, 0, width)

    def side(self, level: int) -> int:
        """Return the side of a stored object on a level, in pixels."""
        return self.chunk if self.zarr_format == 2 else self.chunk * (2 if level else 4)

    @property
    def align(self) -> int:
        """A block whose side is a multiple of this holds whole objects on levels 0 and 1."""
        return 2 * self.side(1)

    def last_level_within(self, level: int, block: int) -> int:
        """Return the coarsest level that tasks can store when each has a block of `level`, `block` pixels a side.

        Up to that level every stored object lies inside one block, so no two tasks write the same object.
        """
        if max(self.whole(level).shape) <= block:
            return self.levels - 1
        last = level
        while last + 1 < self.levels and block % (self.side(last + 1) << (last + 1 - level)) == 0:
            last += 1
        return last

    def path(self, level: int) -> str:
        """Return the name of a level's folder."""
        return str(level if self.single_level is None else self.single_level)

    def _key(self, level: int, plane: Plane, y: int, x: int) -> str:
        folder = f"{self.path(level)}/c" if self.zarr_format == 3 else self.path(level)
        index = (*self.grid.squeezed(plane), y // self.side(level), x // self.side(level))
        return f"{folder}/{('.' if self.flat else '/').join(map(str, index))}"

    def write(self, plane: Plane, y: int, x: int, values: Array, level: int, levels: range) -> None:
        """Store the given `levels` of a block. `values` are its pixels on `level`, starting at row y and column x."""
        objects: dict[str, list[bytes]] = {}
        for current in range(level, levels.stop):
            if current > level:
                values, y, x = masks.halve(values), y // 2, x // 2
            if current not in levels:
                continue
            side = self.side(current)
            for row, column, parts in self._objects(self.codec.encode(values), side // self.chunk):
                if parts:
                    objects[self._key(current, plane, y + row * side, x + column * side)] = parts
        self.location.write_all(objects)

    def _objects(self, chunks: Chunks, count: int) -> Iterator[tuple[int, int, list[bytes]]]:
        """Yield the row, column and bytes of each chunk, or of each shard of `count` x `count` chunks."""
        for top, left in product(range(0, len(chunks), count), range(0, len(chunks[0]), count)):
            if self.zarr_format == 2:
                yield top, left, [chunk] if (chunk := chunks[top][left]) else []
            else:
                own = [row[left : left + count] for row in chunks[top : top + count]]
                yield top // count, left // count, _shard(own, count)

    def encoded(self, level: int, plane: Plane, part: Region) -> bytes:
        """Return one chunk's compressed bytes. The pyramid must be in Zarr format 2."""
        try:
            return (self.location / self._key(level, plane, part.y0, part.x0)).read()
        except FileNotFoundError:
            return uniform(self.codec, self.codec.fill)

    def read(self, level: int, plane: Plane, region: Region) -> Array:
        """Read back a region of a level."""
        out, side = np.full(region.shape, self.codec.fill, self.dtype), self.side(level)
        for stored in region.tiles(side, side):
            try:
                data = (self.location / self._key(level, plane, stored.y0, stored.x0)).read()
            except FileNotFoundError:
                continue
            count = side // self.chunk
            index = (
                [(0, len(data))]
                if count == 1
                else np.frombuffer(data[-4 - 16 * count**2 : -4], "<u8").reshape(-1, 2).tolist()
            )
            for part in stored.tiles(self.chunk, self.chunk):
                row, column = part.y0 // self.chunk, part.x0 // self.chunk
                offset, size = index[row % count * count + column % count]
                if offset != _ABSENT:
                    try:
                        chunk = self.codec.decode(data[offset : offset + size])
                    except (RuntimeError, ValueError) as error:
                        raise RunError(
                            f"{self.location} is damaged ({cause(error)}); run again without --resume"
                        ) from error
                    top, left = row * self.chunk, column * self.chunk
                    out[part.within(region)] = chunk[part.within(Region(top, top, left, left))]
        return out

    def picked(self, plane: Plane, rows: Array, columns: Array) -> Array:
        """Return the pixels of level 0 at these ascending rows and columns, reading one object at a time."""
        out = np.empty((len(rows), len(columns)), self.dtype)
        for down, across in product(_by_object(rows, self.side(0)), _by_object(columns, self.side(0))):
            y, x = rows[down], columns[across]
            values = self.read(0, plane, Region(int(y[0]), int(y[-1]) + 1, int(x[0]), int(x[-1]) + 1))
            out[down, across] = values[y - y[0]].take(x - x[0], axis=1)
        return out

    def overview(self, plane: Plane) -> Array:
        """Return a plane at a size of up to four chunks a side, for a preview."""
        level = max(replace(self, single_level=None).levels - 3, 0)
        if self.single_level is None:
            return self.read(level, plane, self.whole(level))
        return self.picked(plane, *(np.arange(0, side, 2**level) for side in self.grid.whole.shape))


def _shard(chunks: Chunks, count: int) -> list[bytes]:
    """Return the parts of a shard: its chunks, their index and its checksum. A shard of only no-data has none."""
    import google_crc32c

    index, parts, offset = np.full((count, count, 2), _ABSENT, "<u8"), [], 0
    for row, column in np.ndindex(len(chunks), len(chunks[0])):
        if encoded := chunks[row][column]:
            index[row, column] = offset, len(encoded)
            parts.append(encoded)
            offset += len(encoded)
    if not parts:
        return []
    return [*parts, index.tobytes(), google_crc32c.value(index.tobytes()).to_bytes(4, "little")]


def _by_object(indices: Array, side: int) -> list[slice]:
    """Return the slices of ascending indices that each fall into one stored object."""
    starts = np.flatnonzero(np.diff(indices // side, prepend=-1)).tolist()
    return [slice(start, end) for start, end in pairwise([*starts, len(indices)])]


@dataclass(frozen=True)
class StoredLevel:
    """A level that has been written, as the source from which coarser levels are made."""

    pyramid: Pyramid
    level: int
    storage: Storage = Storage()

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pyramid.dtype

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return {}

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, object]) -> Pixels:
        return Pixels(stacked([self.pyramid.read(self.level, plane, region) for plane in planes]))

    def shrink(self, last: int, block: Block) -> None:
        """Store the coarser levels, as far as `last`, for one block of this level."""
        for plane, values in zip(block.planes, block.values, strict=True):
            self.pyramid.write(plane, block.core.y0, block.core.x0, values, self.level, range(self.level + 1, last + 1))


def json_number(value: float | None) -> float | str | None:
    """Return a fill value as Zarr's metadata spells it."""
    return "NaN" if value is not None and math.isnan(value) else value
