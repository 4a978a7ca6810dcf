"""Parsing the classic netCDF formats, CDF-1, 2 and 5: a header, then big-endian arrays at regular steps."""

import math
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import DamagedError, InputError
from tiledthresh.read.arrays.chunked import shape_of, unchunked_layout
from tiledthresh.read.arrays.pixels import Index
from tiledthresh.read.netcdf.variable import StoredVariable, plain_attribute
from tiledthresh.read.rasters.raster import READ_BYTES
from tiledthresh.storage import Location, Remote

_TYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), 1))
_LONGEST_FIELD = 2**26
_SKIP_BYTES = 2**15  # a gap between rows that costs more to read from a disk than to seek over


class _Entry(NamedTuple):
    """One variable, as the header lists it. `start` is the position of its first byte."""

    name: str
    dimensions: tuple[str, ...]
    attributes: dict[str, object]
    dtype: np.dtype[Any]
    start: int


class _Header:
    """Reads the header's fields one after another. Each method consumes the next field of its kind."""

    def __init__(self, file: IO[bytes], location: Location) -> None:
        self.file, self.location = file, location
        self.version = self.take(4)[3]

    def take(self, size: int) -> bytes:
        """Read `size` bytes, and skip their padding to a multiple of four."""
        padded = size + -size % 4
        if size > _LONGEST_FIELD or len(data := self.file.read(padded)) < padded:
            raise InputError(f"{self.location} is damaged: its netCDF header is cut short")
        return data[:size]

    def count(self) -> int:
        return int.from_bytes(self.take(8 if self.version == 5 else 4))

    def items(self) -> range:
        """Read the start of a list, and return a range over its items."""
        self.take(4)  # says what is listed
        return range(self.count())

    def name(self) -> str:
        return self.take(self.count()).decode(errors="replace")

    def dtype(self) -> np.dtype[Any]:
        return np.dtype(_TYPES[int.from_bytes(self.take(4))])

    def value(self) -> object:
        dtype = self.dtype()
        data = self.take(self.count() * dtype.itemsize)
        return plain_attribute(data if dtype.kind == "S" else np.frombuffer(data, dtype))

    def attributes(self) -> dict[str, object]:
        return {self.name(): self.value() for _ in self.items()}

    def entry(self, names: list[str]) -> _Entry:
        """Read one variable. `names` are those of the file's dimensions."""
        name, dimensions = self.name(), tuple(names[self.count()] for _ in range(self.count()))
        attributes, dtype = self.attributes(), self.dtype()
        self.count()  # its size, which overflows for a large one
        return _Entry(name, dimensions, attributes, dtype, int.from_bytes(self.take(4 if self.version == 1 else 8)))


@dataclass(frozen=True)
class StridedVariable:
    """A `Container` of one variable, whose values lie at regular `strides` from the byte `start` on."""

    location: Location
    dtype: np.dtype[Any]
    start: int
    strides: tuple[int, ...]

    def read(self, path: str, index: Index) -> Array:
        """Read a slice in one request, or in halves if that would be large or mostly gaps."""
        shape = shape_of(index)
        first = self.start + sum(at.start * step for at, step in zip(index, self.strides, strict=True))
        size = self.dtype.itemsize + sum((count - 1) * step for count, step in zip(shape, self.strides, strict=True))
        axis = next((i for i, count in enumerate(shape) if count > 1), 0)
        gaps = size - math.prod(shape) * self.dtype.itemsize
        is_sparse = gaps > _SKIP_BYTES * shape[axis] and not isinstance(self.location, Remote)
        if size > 2 * READ_BYTES or is_sparse:
            at, before, after = index[axis], index[:axis], index[axis + 1 :]
            middle = (at.start + at.stop) // 2
            halves = slice(at.start, middle), slice(middle, at.stop)
            return np.concatenate([self.read(path, (*before, half, *after)) for half in halves], axis)
        if len(data := self.location.read(first, first + size)) < size:
            raise DamagedError(f"{self.location} is cut short, before the end of '{path}'")
        return np.ndarray(shape, self.dtype, data, strides=self.strides).copy()


def variables(location: Location) -> list[StoredVariable]:
    """List the variables of a classic netCDF file."""
    with location.open() as file:
        header = _Header(file, location)
        records = header.count()
        sizes = {header.name(): header.count() for _ in header.items()}  # 0 for the dimension of records
        header.attributes()  # skips the file's own attributes
        entries = [header.entry(list(sizes)) for _ in header.items()]
    # Variables along the unlimited dimension are interleaved: each record holds one slab of every one of them.
    slabs = {
        each.name: each.dtype.itemsize * math.prod(sizes[name] for name in each.dimensions[1:])
        for each in entries
        if each.dimensions and not sizes[each.dimensions[0]]
    }
    record = sum(size + (-size % 4 if len(slabs) > 1 else 0) for size in slabs.values())  # a lone one is not padded
    found = []
    for each in entries:
        shape = tuple(sizes[name] or records for name in each.dimensions)
        strides = [each.dtype.itemsize * math.prod(shape[i + 1 :]) for i in range(len(shape))]
        if each.name in slabs:
            strides[0] = record
        container = StridedVariable(location, each.dtype, each.start, tuple(strides))
        found.append(
            StoredVariable(
                container=container,
                path=each.name,
                dimensions=each.dimensions,
                layout=unchunked_layout(shape, each.dtype),
                attributes=each.attributes,
            )
        )
    return found
