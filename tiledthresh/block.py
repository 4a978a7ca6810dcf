"""Pixels together with their validity and their place in the image. These are what tasks pass to each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Plane: TypeAlias = tuple[int, int, int]  # t, c, z

NODATA = 255  # in a mask
ALL_VALID = np.ones((0, 0), bool)  # stands for "no validity plane" in a kernel's arguments


class Region(NamedTuple):
    """A rectangle of pixels. It includes y0 and x0, and stops before y1 and x1."""

    y0: int
    y1: int
    x0: int
    x1: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.y1 - self.y0, self.x1 - self.x0

    @property
    def area(self) -> int:
        return (self.y1 - self.y0) * (self.x1 - self.x0)

    def grown(self, halo: int) -> "Region":
        return Region(self.y0 - halo, self.y1 + halo, self.x0 - halo, self.x1 + halo)

    def clipped(self, to: "Region") -> "Region":
        """Return the part that lies in `to`. If they do not meet, a side of the result is 0 or negative."""
        return Region(max(self.y0, to.y0), min(self.y1, to.y1), max(self.x0, to.x0), min(self.x1, to.x1))

    def joined(self, other: "Region") -> "Region":
        """Return the smallest region that holds both."""
        return Region(min(self.y0, other.y0), max(self.y1, other.y1), min(self.x0, other.x0), max(self.x1, other.x1))

    def within(self, outer: "Region") -> tuple[slice, slice]:
        """Return this region as an index into an array that covers `outer`."""
        return slice(self.y0 - outer.y0, self.y1 - outer.y0), slice(self.x0 - outer.x0, self.x1 - outer.x0)

    def tiles(self, height: int, width: int) -> "list[Region]":
        """Cut this region along a grid that starts at the image's origin, and return the parts row by row."""
        rows, columns = (
            [(max(at, start), min(at + step, stop)) for at in range(start - start % step, stop, step)]
            for start, stop, step in ((self.y0, self.y1, height), (self.x0, self.x1, width))
        )
        return [Region(y0, y1, x0, x1) for y0, y1 in rows for x0, x1 in columns]

    def __str__(self) -> str:
        return f"rows {self.y0}-{self.y1 - 1}, columns {self.x0}-{self.x1 - 1}"


class Pixels(NamedTuple):
    """Values, and a boolean array that says which are valid. `valid` is None if all of them are."""

    values: Array
    valid: Array | None = None


@dataclass(frozen=True)
class Section:
    """One plane of a block. The arrays are C-contiguous and cover `region`: the `core` and its halo."""

    values: Array
    valid: Array | None
    plane: Plane
    region: Region
    core: Region

    @classmethod
    def of(cls, values: Array, valid: Array | None = None) -> "Section":
        """Return a whole plane as one section."""
        whole = Region(0, values.shape[0], 0, values.shape[1])
        return cls(np.ascontiguousarray(values), valid, (0, 0, 0), whole, whole)

    @property
    def validity(self) -> Array:
        """`valid` in the form that kernels take, in which an empty array means that all pixels are valid."""
        return ALL_VALID if self.valid is None else self.valid

    @property
    def bounds(self) -> tuple[int, int, int, int]:
        """The core's y0, y1, x0 and x1, as indices into the arrays."""
        rows, columns = self.core.within(self.region)
        return rows.start, rows.stop, columns.start, columns.stop

    def trimmed(self, halo: int = 0) -> "Section":
        """Return the section with no more than `halo` pixels around its core."""
        region = self.core.grown(halo).clipped(self.region)
        if region == self.region:
            return self
        index = region.within(self.region)
        valid = None if self.valid is None else np.ascontiguousarray(self.valid[index])
        return replace(self, values=np.ascontiguousarray(self.values[index]), valid=valid, region=region)


@dataclass(frozen=True)
class Block:
    """One task's pixels, on the axes plane, y, x.

    The arrays are C-contiguous and cover `region`: the `core` and its halo. There is no halo across planes.
    `planes` are sorted, and are all the combinations of a range of t, a range of c and a range of z.
    """

    values: Array
    valid: Array | None
    planes: Sequence[Plane]
    region: Region
    core: Region
    beside: Array | None = None  # a second source's values on the core, if the pass asked for one

    @classmethod
    def of(cls, sections: Sequence[Section]) -> "Block":
        """Stack sections of the same region into a block."""
        first, valid = sections[0], None
        if any(each.valid is not None for each in sections):
            shape = first.values.shape
            valid = stacked([np.ones(shape, bool) if each.valid is None else each.valid for each in sections])
        values = stacked([each.values for each in sections])
        return cls(values, valid, [each.plane for each in sections], first.region, first.core)

    def sections(self) -> Iterator[Section]:
        for index, plane in enumerate(self.planes):
            valid = None if self.valid is None else self.valid[index]
            if valid is not None and len(self.planes) > 1 and valid.all():
                valid = None
            yield Section(self.values[index], valid, plane, self.region, self.core)

    def part(self, start: int, stop: int) -> "Block":
        """Return the planes from `start` up to `stop` as a block, without copying."""
        valid = None if self.valid is None else self.valid[start:stop]
        if valid is not None and stop - start < len(self.planes) and valid.all():
            valid = None
        beside = None if self.beside is None else self.beside[start:stop]
        return Block(self.values[start:stop], valid, self.planes[start:stop], self.region, self.core, beside)

    def trimmed(self, halo: int = 0) -> "Block":
        """Return the block with no more than `halo` pixels around its core."""
        region = self.core.grown(halo).clipped(self.region)
        if region == self.region:
            return self
        index = (slice(None), *region.within(self.region))
        valid = None if self.valid is None else np.ascontiguousarray(self.valid[index])
        return replace(self, values=np.ascontiguousarray(self.values[index]), valid=valid, region=region)


def stacked(planes: Sequence[Array]) -> Array:
    """Stack arrays along a new first axis. A single array is not copied."""
    return planes[0][None] if len(planes) == 1 else np.stack(planes)


def as_rows(values: Array) -> Array:
    """Return planes as one tall 2-D array, for kernels that do not look at a pixel's neighbours."""
    return values.reshape(-1, values.shape[-1])


class Filter(Protocol):
    """Something that replaces each value before thresholding, using the values within `halo` pixels of it."""

    @property
    def halo(self) -> int: ...

    def dtype(self, source: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the filtered values."""

    def work(self, source: np.dtype[Any]) -> float:
        """Return the most bytes that the filter allocates for each pixel."""

    def scaled(self, ratio: float) -> "Filter":
        """Return the same filter for an image of `ratio` times the size."""

    def __call__(self, section: Section) -> Pixels:
        """Return the filtered pixels of the section's core."""


@dataclass(frozen=True)
class ImageInfo:
    """What a method may know of an image before it has seen a pixel."""

    dtype: np.dtype[Any]
    shape: tuple[int, int]
    limits: tuple[float, float]  # the nominal range, which filters keep though they change the dtype
    dark: bool = False
    pixel_size: float | None = None  # in micrometres
    is_index: bool = False  # whether the values are known to be a normalised difference


def filtered(block: Block, filters: Sequence[Filter], halo: int) -> Block:
    """Apply the filters in turn. The result has `halo` correctly filtered pixels around its core."""
    if not filters:
        return block
    sections = []
    for section in block.sections():
        for index, each in enumerate(filters):
            wanted = block.core.grown(halo + sum(later.halo for later in filters[index + 1 :])).clipped(block.region)
            section = Section(*each(replace(section, core=wanted)), section.plane, wanted, block.core)
        sections.append(section)
    return Block.of(sections)


def is_narrow(dtype: np.dtype[Any]) -> bool:
    """Whether the type is an integer of up to 16 bits, so that every value can have a bin."""
    return dtype.kind in "iu" and dtype.itemsize <= 2


def working_dtype(stored: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type that kernels are compiled for and that holds every value of the stored type."""
    if stored.kind == "b":
        return np.dtype(np.uint8)
    return np.dtype(f"f{min(max(stored.itemsize, 4), 8)}" if stored.kind == "f" else stored.str[1:])


def nominal_limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    """Return a type's range. For floats that is -1 to 1, as in scikit-image."""
    if dtype.kind in "iu":
        return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    return (0, 1) if dtype.kind == "b" else (-1, 1)


def at_most(value: float, dtype: np.dtype[Any]) -> float:
    """Return the highest value of a float type that is not above `value`."""
    with np.errstate(over="ignore"):
        nearest = dtype.type(value)
        return float(np.nextafter(nearest, dtype.type(-np.inf)) if float(nearest) > value else nearest)


def portable(array: Array) -> Array:
    """Return an array that can be sent between the processes of a cluster.

    `distributed` hangs on a masked array of a small type that has NumPy's default fill value.
    """
    return np.ma.MaskedArray(array, fill_value=0) if np.ma.isMaskedArray(array) else array


def both_valid(first: Array | None, second: Array | None) -> Array | None:
    """Return where both are valid. None stands for an array in which everything is."""
    if first is None or second is None:
        return second if first is None else first
    return first & second


def finite_only(values: Array, valid: Array | None) -> Array | None:
    """Return `valid` with the NaNs and infinities made invalid, or None if every pixel is then valid."""
    if values.dtype.kind == "f":
        valid = both_valid(valid, np.isfinite(values))
    return None if valid is None or valid.all() else valid
