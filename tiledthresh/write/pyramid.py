"""The levels of a result as Zarr chunks or shards. A task encodes and stores the objects that it owns."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import imagecodecs
import numpy as np

from tiledthresh.block import ALL_VALID, Array, Block, Pixels, Plane, Region
from tiledthresh.errors import RunError, cause
from tiledthresh.image import Feeds, Grid, Storage
from tiledthresh.kernels import masks
from tiledthresh.location import Location

CHUNK = 512
_ABSENT = 2**64 - 1  # in a shard's index


@dataclass(frozen=True, eq=False)
class Pyramid:
    """Level 0 is full size; each next one takes every second pixel, until one chunk is left."""

    location: Location
    grid: Grid
    dtype: np.dtype[Any]
    nodata: float | None
    zarr_format: int = 2
    deflate: bool = False  # so that the chunks can become a TIFF's tiles as they are
    chunk: int = CHUNK

    @property
    def levels(self) -> int:
        return 1 + (-(-max(self.grid.whole.shape) // self.chunk) - 1).bit_length()

    def whole(self, level: int) -> Region:
        height, width = (-(-side >> level) for side in self.grid.whole.shape)
        return Region(0, height, 0, width)

    def side(self, level: int) -> int:
        """Of a stored object: a chunk, or a shard of them."""
        return self.chunk if self.zarr_format == 2 else self.chunk * (2 if level else 4)

    @property
    def align(self) -> int:
        """Blocks of a multiple of this own whole objects on levels 0 and 1."""
        return 2 * self.side(1)

    def reach(self, level: int, block: int) -> int:
        """The last level whose objects are each inside one of the blocks into which `level` is cut."""
        if max(self.whole(level).shape) <= block:
            return self.levels - 1
        last = level
        while last + 1 < self.levels and block % (self.side(last + 1) << (last + 1 - level)) == 0:
            last += 1
        return last

    def _key(self, level: int, plane: Plane, part: Region) -> str:
        index = (*self.grid.squeezed(plane), part.y0 // self.side(level), part.x0 // self.side(level))
        return "/".join(map(str, (level, *(["c"] if self.zarr_format == 3 else []), *index)))

    def write(self, plane: Plane, y: int, x: int, values: Array, level: int, levels: range) -> None:
        """Store `levels` from values on `level` whose first pixel is (y, x)."""
        objects: dict[str, list[Any]] = {}
        for current in range(level, levels.stop):
            if current > level:
                values, y, x = masks.halve(values), y // 2, x // 2
            if current in levels:
                region = Region(y, y + values.shape[0], x, x + values.shape[1])
                for part in region.tiles(self.side(current), self.side(current)):
                    if encoded := self._object(values[part.within(region)], self.side(current)):
                        objects[self._key(current, plane, part)] = encoded
        self.location.write_all(objects)

    def _object(self, values: Array, side: int) -> list[Any]:
        """A chunk or a shard in parts; none if it holds only no-data."""
        if self.zarr_format == 2:
            return [each for each in [self._chunk(values)] if each]
        import google_crc32c

        count, parts, offset = side // self.chunk, [], 0
        index = np.full((count, count, 2), _ABSENT, "<u8")
        for y0, y1, x0, x1 in Region(0, values.shape[0], 0, values.shape[1]).tiles(self.chunk, self.chunk):
            if encoded := self._chunk(values[y0:y1, x0:x1]):
                index[y0 // self.chunk, x0 // self.chunk] = offset, len(encoded)
                parts.append(encoded)
                offset += len(encoded)
        return parts and [*parts, index.tobytes(), google_crc32c.value(index.tobytes()).to_bytes(4, "little")]

    def _chunk(self, values: Array) -> bytes | None:
        if values.shape == (self.chunk, self.chunk):
            chunk = np.ascontiguousarray(values)
        else:
            chunk = np.full((self.chunk, self.chunk), self.fill, self.dtype)
            chunk[: values.shape[0], : values.shape[1]] = values
        first = chunk[0, 0]
        if not masks.holds_only(chunk, ALL_VALID, first):
            return _encode(chunk, self.deflate)
        return None if first == self.nodata else _uniform(first.item(), self.dtype, self.chunk, self.deflate)

    @property
    def fill(self) -> float:
        return self.nodata or 0

    def encoded(self, level: int, plane: Plane, part: Region) -> bytes:
        """One chunk's bytes, as stored in format 2."""
        try:
            return (self.location / self._key(level, plane, part)).read()
        except FileNotFoundError:
            return _uniform(self.fill, self.dtype, self.chunk, self.deflate)

    def read(self, level: int, plane: Plane, region: Region) -> Array:
        out, side = np.full(region.shape, self.fill, self.dtype), self.side(level)
        decode = imagecodecs.zlib_decode if self.deflate else imagecodecs.blosc_decode
        for stored in region.tiles(side, side):
            try:
                data = (self.location / self._key(level, plane, stored)).read()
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
                        chunk = np.frombuffer(decode(data[offset : offset + size]), self.dtype).reshape(self.chunk, -1)
                    except (RuntimeError, ValueError) as error:
                        raise RunError(
                            f"{self.location} is damaged ({cause(error)}); run again without --resume"
                        ) from error
                    top, left = row * self.chunk, column * self.chunk
                    out[part.within(region)] = chunk[part.within(Region(top, top, left, left))]
        return out


def _encode(chunk: Array, deflate: bool) -> bytes:
    if deflate:
        return bytes(imagecodecs.deflate_encode(chunk, level=1))
    return bytes(
        imagecodecs.blosc_encode(chunk, level=1, compressor="zstd", shuffle=2, typesize=chunk.itemsize, numthreads=1)
    )


@lru_cache(maxsize=64)
def _uniform(value: float, dtype: np.dtype[Any], side: int, deflate: bool) -> bytes:
    return _encode(np.full((side, side), value, dtype), deflate)


@dataclass(frozen=True)
class StoredLevel:
    """A level that has been written, as the source of those above it."""

    pyramid: Pyramid
    level: int
    storage: Storage = Storage()

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pyramid.dtype

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        return {}

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, Any]) -> list[Pixels]:
        return [Pixels(self.pyramid.read(self.level, plane, region)) for plane in planes]

    def shrink(self, last: int, block: Block) -> None:
        """Store the levels above this one, up to `last`, for one of its blocks."""
        self.pyramid.write(
            block.plane,
            block.core.y0,
            block.core.x0,
            block.values,
            self.level,
            range(self.level + 1, last + 1),
        )


def json_number(value: float | None) -> float | str | None:
    return "NaN" if value is not None and math.isnan(value) else value
