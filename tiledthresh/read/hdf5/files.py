"""Opening an HDF5 file, reading slices of its datasets, and finding the other files that those lie in."""

import math
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import h5py
import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import DamagedError, InputError, TiledThreshError, cause, unreadable
from tiledthresh.read.arrays.chunked import ArrayLayout, chunk_overlaps, shape_of, unchunked_layout
from tiledthresh.read.arrays.pixels import Index
from tiledthresh.read.hdf5.filters import decode_chunk, require_filters, supported_filters
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.storage import Local, Location, Remote

_SMALL_CHUNK = 2**13  # bytes, under which a loop in Python costs more than h5py's lock


class _RemoteFile:
    """An HDF5 file on a server. It is closed when it is dropped, and at the latest before Python shuts down.

    HDF5 closes what is still open when the process exits. For a file that it reads through a Python object, it would
    then call into an interpreter that is gone, and crash.
    """

    def __init__(self, location: Remote) -> None:
        self.file = h5py.File(location.open(), "r", rdcc_nbytes=0)
        weakref.finalize(self, self.file.close)


def _open_local(path: str) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")  # this process has it open already, and HDF5 wants the same settings


@dataclass(frozen=True)
class Hdf5File:
    """A local or remote HDF5 file, as a `Container` of arrays. It holds no open file, so it can be pickled."""

    location: Location
    stamp: str

    @classmethod
    def at(cls, location: Location) -> "Hdf5File":
        return cls(location, location.stamp())

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """Open the file for the length of a `with` block."""
        # A local file is not kept open, or its owner could not write to it again.
        if isinstance(self.location, Local):
            with _open_local(self.location.path) as file:
                yield file
        else:
            remote = Handles(_RemoteFile, (self.location,), self.stamp).shared()  # held, so that it stays open
            yield remote.file

    def dataset(self, file: h5py.File, path: str) -> h5py.Dataset:
        """Return the dataset at `path`, or raise InputError if it is missing."""
        try:
            return file[path]
        except KeyError as error:
            raise InputError(
                f"{self.location} lacks '{path}', or the file that it links to is missing: {cause(error)}"
            ) from None

    def layout(self, dataset: h5py.Dataset) -> ArrayLayout:
        """Return how a dataset is stored, after checking that it can be decompressed."""
        if supported_filters(dataset) is None:
            require_filters(self.location, dataset)
        if dataset.chunks:
            return ArrayLayout(dataset.shape, dataset.chunks, dataset.dtype)
        return unchunked_layout(dataset.shape, dataset.dtype)

    def files(self, dataset: h5py.Dataset) -> list[Location]:
        """Return the files that hold a dataset's pixels, and raise InputError if one is missing."""
        # HDF5 would silently put fill values in the place of a missing one.
        sources = dataset.virtual_sources() if dataset.is_virtual else []
        names = {each.file_name for each in sources} - {"."}
        if isinstance(self.location, Remote):
            if names or dataset.external:
                raise InputError(f"{self.location}: '{dataset.name}' lies in other files; download them all first")
            return [self.location]
        home = Local(os.path.abspath(dataset.file.filename))
        found: list[Location] = [self.location, home]
        found += [self._first_existing([name], name) for name, _, _ in dataset.external or ()]
        for name, path in dict.fromkeys((each.file_name, each.dset_name) for each in sources):
            # The name may be relative to this file or to the working folder, or the files may have moved together.
            folder = home.parent.path
            candidates = [os.path.join(folder, name), name, os.path.join(folder, os.path.basename(name))]
            member = Hdf5File.at(home if name == "." else self._first_existing(candidates, name))
            with member.open() as file:
                found += member.files(member.dataset(file, path))
        return list(dict.fromkeys(found))

    def _first_existing(self, candidates: list[str], name: str) -> Local:
        """Return the first of the `candidates` for the file `name` that exists."""
        for path in filter(os.path.isfile, candidates):
            return Local(os.path.abspath(path))
        raise InputError(f"{self.location} keeps pixels in {name}, which is missing; put it back")

    def read(self, path: str, index: Index) -> Array:
        try:
            with self.open() as file:
                return self._read(self.dataset(file, path), index)
        except OSError as error:
            raise unreadable(self.location, error) from None

    def _read(self, dataset: h5py.Dataset, index: Index) -> Array:
        """Read a slice, decompressing its chunks here where that is possible and pays, and otherwise through h5py."""
        filters, chunks, dtype = supported_filters(dataset), dataset.chunks, dataset.dtype
        size = math.prod(chunks or ()) * dtype.itemsize
        if filters is None or (size < _SMALL_CHUNK and all(map(h5py.h5z.filter_avail, filters))):
            require_filters(self.location, dataset)
            with self._reporting_damage(dataset, tuple(at.start for at in index)):
                return np.asarray(dataset[index])
        out = np.empty(shape_of(index), dtype)
        for part in chunk_overlaps(index, chunks):
            with self._reporting_damage(dataset, part.corner):
                if stored := _stored_chunk(dataset, part.corner):
                    skipped, data = stored
                    unpacked = decode_chunk(data, filters, skipped=skipped, size=size, itemsize=dtype.itemsize)
                    chunk = unpacked.view(dtype).reshape(chunks)
                    out[part.in_selection] = chunk[part.in_chunk]
                else:
                    out[part.in_selection] = dataset.fillvalue
        return out

    @contextmanager
    def _reporting_damage(self, dataset: h5py.Dataset, corner: tuple[int, ...]) -> Iterator[None]:
        """Report a failure to decode as damage at the pixel `corner`."""
        try:
            yield
        except (OSError, RuntimeError, ValueError) as error:
            if isinstance(error, TiledThreshError) or getattr(error, "errno", None):  # the system's failure
                raise
            raise DamagedError(
                f"{self.location} is damaged: '{dataset.name}' cannot be read from pixel {corner}: {cause(error)}"
            ) from error


def _stored_chunk(dataset: h5py.Dataset, corner: tuple[int, ...]) -> tuple[int, bytes] | None:
    """Return a chunk's mask of skipped filters and its bytes, or None if it was never written."""
    try:
        return dataset.id.read_direct_chunk(corner)
    except (OSError, RuntimeError, ValueError, MemoryError):
        if dataset.id.get_chunk_info_by_coord(corner).byte_offset is None:
            return None
        raise
