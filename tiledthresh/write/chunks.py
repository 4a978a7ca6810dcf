"""Encoding chunks: Blosc with zstd and bit shuffle, or deflate for those that become a TIFF's tiles.

Half of Blosc's time on a mask goes into shuffling bits, and most of the rest into restarting zstd every 32 KiB.
So for bytes a kernel shuffles them straight from the block, and the frame is put together here as a single
Blosc block (see c-blosc's README_CHUNK_FORMAT).
"""

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import imagecodecs
import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import masks

_HEADER = struct.Struct("<4B5i")  # versions, flags, item size; bytes, block size, frame size; block offset and size
_FLAGS = 0x04 | 0x10 | 4 << 5  # bit shuffle, blocks not split, zstd


@dataclass(frozen=True)
class Codec:
    side: int
    dtype: np.dtype[Any]
    nodata: float | None
    deflate: bool

    @property
    def fill(self) -> float:
        return self.nodata or 0

    def encode(self, values: Array, y: int, x: int) -> bytes | None:
        """The chunk of `values` that starts at (y, x), padded at their edge; None if it holds only no-data."""
        quick = self.dtype == np.uint8 and not self.deflate and self.side % 8 == 0
        part = values[y : y + self.side, x : x + self.side]
        if part.shape != (self.side, self.side) or (quick and values.shape[1] % 8):
            values, y, x = np.full((self.side, self.side), self.fill, self.dtype), 0, 0
            values[: part.shape[0], : part.shape[1]] = part
            part = values
        if not quick:
            is_uniform = part[0].min() == part[0].max() and (part == part[0, 0]).all()
            return self._only(part[0, 0].item()) if is_uniform else _by_library(self, part)
        planes = np.zeros((8, self.side, self.side // 8), np.uint8)
        if (only := masks.shuffle_bits(values.view(np.uint64), y, x // 8, planes)) >= 0:
            return self._only(only)
        block = imagecodecs.zstd_encode(planes, level=1)
        if (size := _HEADER.size + len(block)) >= part.size:
            return _by_library(self, part)
        return _HEADER.pack(2, 1, _FLAGS, 1, part.size, part.size, size, 20, len(block)) + bytes(block)

    def _only(self, value: float) -> bytes | None:
        return None if value == self.nodata else uniform(self, value)

    def decode(self, data: bytes) -> Array:
        decoded = imagecodecs.zlib_decode(data) if self.deflate else imagecodecs.blosc_decode(data, numthreads=1)
        return np.frombuffer(decoded, self.dtype).reshape(self.side, self.side)


@lru_cache(maxsize=64)
def uniform(codec: Codec, value: float) -> bytes:
    return _by_library(codec, np.full((codec.side, codec.side), value, codec.dtype))


def _by_library(codec: Codec, chunk: Array) -> bytes:
    chunk = np.ascontiguousarray(chunk)
    if codec.deflate:
        return bytes(imagecodecs.deflate_encode(chunk, level=1))
    options = {"level": 1, "compressor": "zstd", "shuffle": 2, "typesize": chunk.itemsize, "numthreads": 1}
    return bytes(imagecodecs.blosc_encode(chunk, **options))
