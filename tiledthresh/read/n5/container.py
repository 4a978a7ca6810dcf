"""Decoding the arrays of an N5 container.

Each chunk, which N5 calls a block, is a file with a short header and big-endian values. N5 lists dimensions with x
first, the reverse of NumPy's order.
"""

import json
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import DamagedError, InputError, cause, unreadable
from tiledthresh.read.arrays.chunked import ArrayLayout, chunk_overlaps, has_sound_blosc_header, shape_of
from tiledthresh.read.arrays.pixels import Index
from tiledthresh.read.probe import GZIP
from tiledthresh.storage import Location

Attributes = dict[str, Any]
Decoder = Callable[[bytes, int], bytes]  # which is told how many bytes to expect
_TYPES = ("uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64", "float32", "float64")
_WITH_COUNT = 1  # the mode of a block whose header ends with the number of its values


def _deflate(data: bytes, size: int) -> bytes:
    decode = imagecodecs.gzip_decode if data.startswith(GZIP) else imagecodecs.deflate_decode
    return decode(data, out=size)


def _blosc(data: bytes, size: int) -> bytes:
    if not has_sound_blosc_header(data):
        raise ValueError("its Blosc header is damaged")
    return imagecodecs.blosc_decode(data, out=size, numthreads=1)


_DECODERS: dict[str, Decoder] = {
    "raw": lambda data, size: data,
    "gzip": _deflate,
    "blosc": _blosc,
    "bzip2": lambda data, size: imagecodecs.bz2_decode(data, out=size),
    "xz": lambda data, size: imagecodecs.lzma_decode(data, out=size),
    "zstd": lambda data, size: imagecodecs.zstd_decode(data, out=size),
}


@dataclass(frozen=True)
class N5Container:
    """An N5 folder, as a `Container` of arrays."""

    location: Location

    def attributes(self, path: str) -> Attributes:
        """Return the attributes of the group or array at `path`, or none if it has none."""
        try:
            return json.loads((self.location / path / "attributes.json").read()) or {}
        except (FileNotFoundError, NotADirectoryError):
            return {}

    def layout(self, path: str) -> ArrayLayout:
        layout, _ = self._array(path)
        return layout

    def _array(self, path: str) -> tuple[ArrayLayout, Decoder]:
        """Return how an array is stored and the function that decompresses it."""
        attributes, name = self.attributes(path), self.location / path
        if "dimensions" not in attributes:
            raise InputError(f"{name} is missing, or is no N5 array")
        if attributes["dataType"] not in _TYPES or attributes.get("isLabelMultiset"):
            raise InputError(f"{name}: this N5 array does not hold plain numbers")
        compression = attributes.get("compression", {}).get("type") or attributes.get("compressionType", "raw")
        if compression not in _DECODERS:
            raise InputError(f"{name}: N5's {compression} compression cannot be read; save it with gzip, Blosc or zstd")
        shape, chunks = (tuple(reversed(attributes[key])) for key in ("dimensions", "blockSize"))
        return ArrayLayout(shape, chunks, np.dtype(attributes["dataType"])), _DECODERS[compression]

    def read(self, path: str, index: Index) -> Array:
        """Read a slice of an array. A chunk that was never written holds zeros."""
        layout, decoder = self._array(path)
        out = np.zeros(shape_of(index), layout.dtype)
        for part in chunk_overlaps(index, layout.chunks):
            numbers = [str(first // step) for first, step in zip(part.corner, layout.chunks, strict=True)]
            file = self.location / path / "/".join(reversed(numbers))
            try:
                data = file.read()
            except FileNotFoundError:
                continue
            except OSError as error:
                raise unreadable(file, error) from None
            try:
                out[part.in_selection] = _decode_chunk(data, layout, decoder, part.in_chunk)
            except (ValueError, RuntimeError, struct.error) as error:
                raise DamagedError(f"{file} (from pixel {part.corner}) is damaged: {cause(error)}") from error
        return out


def _decode_chunk(data: bytes, layout: ArrayLayout, decoder: Decoder, wanted: Index) -> Array:
    """Decode one chunk's file, and return the `wanted` part of it."""
    # At the array's edge a chunk may be stored cut short or whole.
    mode, ndim = struct.unpack_from(">HH", data)
    shape = struct.unpack_from(f">{ndim}I", data, 4)[::-1]
    fits = (at.stop <= side <= most for at, side, most in zip(wanted, shape, layout.chunks, strict=True))
    if mode > _WITH_COUNT or not all(fits):
        raise ValueError("its header does not fit the array")
    start = 4 + 4 * ndim + (4 if mode == _WITH_COUNT else 0)
    values = decoder(data[start:], math.prod(shape) * layout.dtype.itemsize)
    return np.frombuffer(values, layout.dtype.newbyteorder(">")).reshape(shape)[wanted]
