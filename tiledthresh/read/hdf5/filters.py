"""Decompressing HDF5 chunks with imagecodecs, since h5py lets only one thread at a time do so."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import suppress

import h5py
import imagecodecs
import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import InputError
from tiledthresh.read.arrays.chunked import has_sound_blosc_header

Buffer = bytes | Array
_SHUFFLE, _FLETCHER = 2, 3
_CHECKSUM_BYTES = 4


def _blosc(data: Buffer, out: Array) -> Buffer:
    if not has_sound_blosc_header(data):
        raise ValueError("its Blosc header is damaged")
    return imagecodecs.blosc_decode(data, out=out, numthreads=1)


# By the numbers that The HDF Group has registered.
_CODECS: dict[int, Callable[[Buffer, Array], Buffer]] = {
    1: lambda data, out: imagecodecs.deflate_decode(data, out=out),
    307: lambda data, out: imagecodecs.bz2_decode(data, out=out),
    32001: _blosc,
    32004: lambda data, out: imagecodecs.lz4h5_decode(data, out=out),
    32015: lambda data, out: imagecodecs.zstd_decode(data, out=out),
}


def _pipeline(dataset: h5py.Dataset) -> dict[int, str]:
    """Return the numbers and names of a dataset's filters, in the order in which they were applied."""
    properties = dataset.id.get_create_plist()
    filters = (properties.get_filter(i) for i in range(properties.get_nfilters()))
    return {number: name.decode(errors="replace") for number, _, _, name in filters}


def supported_filters(dataset: h5py.Dataset) -> list[int] | None:
    """Return a compressed dataset's filters if this module can undo them all, and otherwise None.

    Its numbers also have to be stored as NumPy's are.
    """
    numbers = list(_pipeline(dataset))
    known = numbers and all(number in (_SHUFFLE, _FLETCHER) or number in _CODECS for number in numbers)
    return numbers if known and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype, logical=True) else None


def require_filters(name: object, dataset: h5py.Dataset) -> None:
    """Make sure that h5py can undo a dataset's filters."""
    for number, title in _pipeline(dataset).items():
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{name}: '{dataset.name}' needs HDF5 filter {number} ({title[:40] or 'unnamed'}); "
                "`pip install hdf5plugin` adds most, and HDF5_PLUGIN_PATH names a folder of others"
            )


def decode_chunk(data: Buffer, filters: Sequence[int], skipped: int, size: int, itemsize: int) -> Array:
    """Undo the filters, and return the chunk's `size` bytes. `skipped` has a bit set for each filter left out."""
    applied = [number for position, number in enumerate(filters) if not skipped >> position & 1]
    while applied:
        number = applied.pop()
        if number == _FLETCHER:
            data = _without_checksum(data)
        elif number == _SHUFFLE:
            data = _unshuffle(data, itemsize)
        else:  # netCDF appends its checksum before it compresses
            data = _CODECS[number](data, np.empty(size + _CHECKSUM_BYTES * applied.count(_FLETCHER), "u1"))
    if len(data) != size:
        raise ValueError(f"it holds {len(data)} bytes, not {size}")
    return np.frombuffer(data, np.uint8)


def _without_checksum(data: Buffer) -> Array:
    """Check the Fletcher checksum at the end of a chunk, and return what comes before it."""
    stored = np.frombuffer(data, np.uint8)
    body, stated = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:].tobytes()
    found = np.array([imagecodecs.h5checksum_fletcher32(body)], "<u4")
    if stated not in (found.tobytes(), found.view("u2").byteswap().tobytes()):  # the second is from before HDF5 1.6.3
        raise ValueError("its checksum is wrong")
    return body


def _unshuffle(data: Buffer, itemsize: int) -> Array:
    """Undo the shuffle filter, which stores all the values' first bytes, then all their second bytes, and so on."""
    stored = np.frombuffer(data, np.uint8)
    if extra := len(stored) % itemsize:  # a checksum that is shorter than a value stays where it is
        return np.concatenate([_unshuffle(stored[:-extra], itemsize), stored[-extra:]])
    planes = stored.reshape(itemsize, -1)
    if itemsize == 2:  # arithmetic is vectorised, and a strided copy is not
        pairs = planes[1].astype("<u2")
        pairs <<= 8
        pairs |= planes[0]
        return pairs.view(np.uint8)
    return np.stack(list(planes), axis=1).ravel()
