"""An image's axes, and its place in the world."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from tiledthresh.block import Plane, Region

T = TypeVar("T")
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
        rpcs = None
        if self.rpcs:
            rpcs = dict(self.rpcs)
            for name, factor in (("line", y), ("samp", x)):
                rpcs[f"{name}_off"] = (rpcs[f"{name}_off"] + 0.5) / factor - 0.5
                rpcs[f"{name}_scale"] /= factor
        return Georeference(self.crs, transform, gcps, rpcs)

    def moved(self, top: int, left: int) -> "Georeference":
        """For an image whose first pixel is this one's at that row and column."""
        transform = None
        if self.transform:
            a, b, c, d, e, f = self.transform
            transform = (a, b, c + a * left + b * top, d, e, f + d * left + e * top)
        gcps = tuple((row - top, column - left, px, py, pz) for row, column, px, py, pz in self.gcps)
        rpcs = self.rpcs
        if rpcs:
            rpcs = rpcs | {"line_off": rpcs["line_off"] - top, "samp_off": rpcs["samp_off"] - left}
        return replace(self, transform=transform, gcps=gcps, rpcs=rpcs)


@dataclass(frozen=True)
class Times:
    """The dates along t, as CF counts them."""

    values: tuple[float, ...]
    units: str  # such as "days since 2021-06-01"
    calendar: str


@dataclass(frozen=True)
class Grid:
    """An image's axes and its place in the world."""

    shape: tuple[int, int, int, int, int]  # t, c, z, y, x
    axes: str  # those that the image has, in that order
    pixel_size: dict[str, tuple[float, str | None]] = field(default_factory=dict)  # with an OME-Zarr unit
    offset: dict[str, float] = field(default_factory=dict)  # of the first pixel, in the same units
    georeference: Georeference | None = None
    orientation: int = 1  # the TIFF tag
    times: Times | None = None

    @property
    def whole(self) -> Region:
        return Region(0, self.shape[3], 0, self.shape[4])

    @property
    def sizes(self) -> tuple[int, ...]:
        """Along the axes that the image has."""
        return self.squeezed(self.shape)

    @property
    def planes(self) -> list[Plane]:
        t, c, z = (range(size) for size in self.shape[:3])
        return [(i, j, k) for i in t for j in c for k in z]

    def step(self, axis: str) -> tuple[float, str | None]:
        """The pixel size along an axis; 1 without a unit if it is not known."""
        return self.pixel_size.get(axis, (1.0, None))

    def squeezed(self, values: Sequence[T]) -> tuple[T, ...]:
        """Of a value for each of t, c, z, y, x, those for the axes that the image has."""
        return tuple(value for axis, value in zip(AXES, values, strict=False) if axis in self.axes)

    def cropped(self, box: Region) -> "Grid":
        """A part of the grid, which stays where it is in the world."""
        place, offset = self.georeference, dict(self.offset)
        for axis, start in (("y", box.y0), ("x", box.x0)):
            if axis in offset or not (place and place.transform):
                offset[axis] = offset.get(axis, 0) + start * self.step(axis)[0]
        place = place and place.moved(box.y0, box.x0)
        return replace(self, shape=(*self.shape[:3], *box.shape), offset=offset, georeference=place)

    def resized(self, height: int, width: int) -> "Grid":
        """The same extent in another number of pixels."""
        factors = {"y": self.shape[3] / height, "x": self.shape[4] / width}
        sizes = {axis: (size * factors.get(axis, 1), unit) for axis, (size, unit) in self.pixel_size.items()}
        place = self.georeference and self.georeference.scaled(*factors.values())
        return replace(self, shape=(*self.shape[:3], height, width), pixel_size=sizes, georeference=place)
