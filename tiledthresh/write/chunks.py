"""Encoding chunks: Blosc with zstd and bit shuffle, or deflate for those that become a TIFF's tiles.

Half of Blosc's time on a mask goes into shuffling bits, and most of the rest into restarting zstd every 32 KiB.
So for bytes a kernel shuffles them straight from the block, and the frame is put together here as a single
Blosc block (see c-blosc's README_CHUNK_FORMAT).
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import imagecodecs
import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import masks
from tiledthresh.kernels.compiler.bit_words import WORD

Chunks = list[list[bytes | None]]
_HEADER = struct.Struct("<4B5i")  # versions, flags, item size; bytes, block size, frame size; block offset and size
_FLAGS = 0x04 | 0x10 | 4 << 5  # bit shuffle, blocks not split, zstd


@dataclass(frozen=True)
class Codec:
    """Encodes square chunks of one side and type."""

    side: int
    dtype: np.dtype[Any]
    nodata: float | None
    deflate: bool

    @property
    def fill(self) -> float:
        return self.nodata or 0

    def encode(self, values: Array) -> Chunks:
        """Cut an array into chunks, padded at its edge, and return them by row and column.

        A chunk that holds only no-data is None, since it need not be stored.
        """
        if self.dtype == np.uint8 and not self.deflate and self.side % WORD == 0:
            return list(self._shuffled(values))
        return [
            [self._plain(self._chunk(strip, at)) for at in range(self._across(values))]
            for strip in self._strips(values)
        ]

    def _across(self, values: Array) -> int:
        return -(-int(values.shape[1]) // self.side)

    def _strips(self, values: Array) -> Iterator[Array]:
        """Yield each row of chunks as one padded array."""
        shape = self.side, self._across(values) * self.side
        for top in range(0, len(values), self.side):
            strip = part = np.ascontiguousarray(values[top : top + self.side])
            if part.shape != shape:
                strip = np.full(shape, self.fill, self.dtype)
                strip[: part.shape[0], : part.shape[1]] = part
            yield strip

    def _chunk(self, strip: Array, index: int) -> Array:
        return strip[:, index * self.side : (index + 1) * self.side]

    def _plain(self, chunk: Array) -> bytes | None:
        """Encode one chunk with the compression library alone."""
        is_uniform = chunk[0].min() == chunk[0].max() and (chunk == chunk[0, 0]).all()
        return self._only(chunk[0, 0].item()) if is_uniform else _by_library(self, chunk)

    def _shuffled(self, values: Array) -> Iterator[list[bytes | None]]:
        """Yield each row of encoded chunks, with the bits shuffled by our own kernel."""
        count = self._across(values)
        planes = np.zeros((count, 8, self.side**2 // WORD), np.uint64)
        deep, only = np.zeros(count, bool), np.empty(count, np.int64)
        for strip in self._strips(values):
            masks.shuffle_bits(strip, planes, deep, only)
            yield [
                self._only(value) if value >= 0 else _framed(planes[at]) or _by_library(self, self._chunk(strip, at))
                for at, value in enumerate(only.tolist())
            ]

    def _only(self, value: float) -> bytes | None:
        """Encode a chunk that holds only this value."""
        return None if value == self.nodata else uniform(self, value)

    def decode(self, data: bytes) -> Array:
        decoded = imagecodecs.zlib_decode(data) if self.deflate else imagecodecs.blosc_decode(data, numthreads=1)
        return np.frombuffer(decoded, self.dtype).reshape(self.side, self.side)


@lru_cache(maxsize=64)
def uniform(codec: Codec, value: float) -> bytes:
    """Return the encoded chunk that holds only this value. Masks have many, so it is cached."""
    return _by_library(codec, np.full((codec.side, codec.side), value, codec.dtype))


def _framed(planes: Array) -> bytes | None:
    """Return shuffled bits as a Blosc frame, or None if compressing does not make them smaller."""
    block = imagecodecs.zstd_encode(planes, level=1)
    if (size := _HEADER.size + len(block)) >= planes.nbytes:
        return None
    return _HEADER.pack(2, 1, _FLAGS, 1, planes.nbytes, planes.nbytes, size, 20, len(block)) + bytes(block)


def _by_library(codec: Codec, chunk: Array) -> bytes:
    chunk = np.ascontiguousarray(chunk)
    if codec.deflate:
        return bytes(imagecodecs.deflate_encode(chunk, level=1))
    options = {"level": 1, "compressor": "zstd", "shuffle": 2, "typesize": chunk.itemsize, "numthreads": 1}
    return bytes(imagecodecs.blosc_encode(chunk, **options))
