"""The record that every format meets at."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from tiledthresh.block import Filter, Pixels, Plane, Region, Traits

if TYPE_CHECKING:
    import dask.array as da

AXES = "tczyx"
Transform = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Georeference:
    """Where the pixels lie: x = a column + b row + c and y = d column + e row + f at their corners, or points."""

    crs: str | None = None  # WKT
    transform: Transform | None = None  # a, b, c, d, e, f
    gcps: tuple[tuple[float, float, float, float, float], ...] = ()  # row, column, x, y, z
    rpcs: dict[str, Any] | None = None

    @property
    def is_upright(self) -> bool:
        return self.transform is not None and self.transform[1] == 0 == self.transform[3]

    def scaled(self, y: float, x: float) -> "Georeference":
        """For the same ground in pixels that are y times as tall and x times as wide."""
        if (y, x) == (1, 1):
            return self
        transform = None
        if self.transform:
            a, b, c, d, e, f = self.transform
            transform = (a * x, b * y, c, d * x, e * y, f)
        gcps = tuple((row / y, column / x, px, py, pz) for row, column, px, py, pz in self.gcps)
        rpcs = self.rpcs and dict(self.rpcs)
        for name, factor in (("line", y), ("samp", x)) if rpcs else ():
            assert rpcs
            rpcs[f"{name}_off"] = (rpcs[f"{name}_off"] + 0.5) / factor - 0.5
            rpcs[f"{name}_scale"] /= factor
        return Georeference(self.crs, transform, gcps, rpcs)


@dataclass(frozen=True)
class Grid:
    """An image's axes and its place in the world."""

    shape: tuple[int, int, int, int, int]  # t, c, z, y, x
    axes: str  # those that the image has, in that order
    pixel_size: dict[str, tuple[float, str | None]] = field(default_factory=dict)  # with an OME-Zarr unit
    offset: dict[str, float] = field(default_factory=dict)  # of the first pixel, in the same units
    georeference: Georeference | None = None
    orientation: int = 1  # the TIFF tag

    @property
    def whole(self) -> Region:
        return Region(0, self.shape[3], 0, self.shape[4])

    @property
    def planes(self) -> list[Plane]:
        t, c, z = (range(size) for size in self.shape[:3])
        return [(i, j, k) for i in t for j in c for k in z]

    def squeezed(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """Of a value for each of t, c, z, y, x, those for the axes that the image has."""
        return tuple(value for axis, value in zip(AXES, values, strict=False) if axis in self.axes)

    def resized(self, height: int, width: int) -> "Grid":
        """The same extent in another number of pixels."""
        factors = {"y": self.shape[3] / height, "x": self.shape[4] / width}
        sizes = {axis: (size * factors.get(axis, 1), unit) for axis, (size, unit) in self.pixel_size.items()}
        place = self.georeference and self.georeference.scaled(*factors.values())
        return replace(self, shape=(*self.shape[:3], height, width), pixel_size=sizes, georeference=place)


@dataclass(frozen=True)
class Storage:
    """How the pixels are stored, as far as it bears on the plan."""

    unit: tuple[int, int, int, int, int] = (1, 1, 1, 1, 1)  # what is decoded at once, along t, c, z, y, x
    buffer: int = 0  # bytes that a reader holds besides its result
    costly: bool = False  # whether decoding takes longer than reading a scratch file
    sequential: bool = False  # whether rows decode only from the top
    gaps: bool = False  # whether any pixel can be invalid
    foreign: bool = False  # whether the pixels are the caller's array, which Dask has to hand over


Feeds = dict[Hashable, Mapping[Hashable, Any]]  # chunks of a caller's array, each with the graph that makes it


class Source(Protocol):
    """Planes that can be read by region. It is small when pickled, and opens its files where it is used."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def storage(self) -> Storage: ...

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        """The chunks that `read` has to be given."""

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, Any]) -> list[Pixels]:
        """New C-contiguous arrays for each plane."""


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """A lazy image, made by `tiledthresh.open`.

    `data` and `valid` are Dask arrays with the given `shape` and `axes`. The values are those that a method
    sees: after the choice of channel, with true brightness.
    """

    name: str
    _source: Source
    _grid: Grid
    _limits: tuple[float, float]
    channels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _filters: tuple[Filter, ...] = ()
    _origin: Any = None  # what it was opened from, and how
    _as_stored: bool = True  # whether a flat area has the value that --nodata would name

    @property
    def shape(self) -> tuple[int, ...]:
        return self._grid.squeezed(self._grid.shape)

    @property
    def axes(self) -> str:
        """Some of t, c, z, y, x, in that order."""
        return self._grid.axes

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype = self._source.dtype
        for each in self._filters:
            dtype = each.dtype(dtype)
        return dtype

    @property
    def pixel_size(self) -> dict[str, tuple[float, str | None]]:
        """The step and unit along each axis for which the source gives them."""
        return dict(self._grid.pixel_size)

    @property
    def georeference(self) -> Georeference | None:
        return self._grid.georeference

    @property
    def data(self) -> "da.Array":
        from tiledthresh.graph import values_of, whole_array

        return whole_array(self, values_of, self.dtype)

    @property
    def valid(self) -> "da.Array":
        from tiledthresh.graph import validity_of, whole_array

        return whole_array(self, validity_of, np.dtype(bool))

    @property
    def _halo(self) -> int:
        return sum(each.halo for each in self._filters)

    def _traits(self, dark: bool = False) -> Traits:
        return Traits(self.dtype, self._grid.whole.shape, self._limits, dark)

    def __repr__(self) -> str:
        return f"<Image {self.name}: {' x '.join(map(str, self.shape))} ({self.axes}), {self.dtype}>"
