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
    """Where an image's pixels lie on a map: by an affine transform, by control points, or by RPCs.

    The transform maps the corner of a pixel to x = a * column + b * row + c and y = d * column + e * row + f.
    """

    crs: str | None = None  # WKT
    transform: Transform | None = None  # a, b, c, d, e, f
    gcps: tuple[tuple[float, float, float, float, float], ...] = ()  # row, column, x, y, z
    rpcs: dict[str, Any] | None = None

    @property
    def is_upright(self) -> bool:
        """Whether there is a transform, and it neither rotates nor shears."""
        return self.transform is not None and self.transform[1] == 0 == self.transform[3]

    def scaled(self, y: float, x: float) -> "Georeference":
        """Return the georeference of the same ground in pixels that are y times as tall and x times as wide."""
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
        """Return the georeference of an image that starts at this one's row `top` and column `left`."""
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
    """The dates along t, counted from an origin as the CF conventions do."""

    values: tuple[float, ...]
    units: str  # such as "days since 2021-06-01"
    calendar: str


@dataclass(frozen=True)
class Grid:
    """An image's size along each axis, its pixel size, and where it lies on a slide or a map."""

    shape: tuple[int, int, int, int, int]  # t, c, z, y, x
    axes: str  # those that the image has, in that order
    pixel_size: dict[str, tuple[float, str | None]] = field(default_factory=dict)  # with an OME-Zarr unit
    offset: dict[str, float] = field(default_factory=dict)  # of the first pixel, in the same units
    georeference: Georeference | None = None
    orientation: int = 1  # the TIFF tag
    times: Times | None = None

    @property
    def whole(self) -> Region:
        """The region that covers a whole plane."""
        return Region(0, self.shape[3], 0, self.shape[4])

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape without the axes that the image lacks."""
        return self.squeezed(self.shape)

    @property
    def planes(self) -> list[Plane]:
        t, c, z = (range(size) for size in self.shape[:3])
        return [(i, j, k) for i in t for j in c for k in z]

    def step(self, axis: str) -> tuple[float, str | None]:
        """Return the pixel size along an axis with its unit, or (1.0, None) if it is not known."""
        return self.pixel_size.get(axis, (1.0, None))

    def squeezed(self, values: Sequence[T]) -> tuple[T, ...]:
        """Given values in the order t, c, z, y, x, return those for the axes that the image has."""
        return tuple(value for axis, value in zip(AXES, values, strict=False) if axis in self.axes)

    def cropped(self, box: Region) -> "Grid":
        """Return the grid of a part of the image. That part keeps its place in the world."""
        place, offset = self.georeference, dict(self.offset)
        for axis, start in (("y", box.y0), ("x", box.x0)):
            if axis in offset or not (place and place.transform):
                offset[axis] = offset.get(axis, 0) + start * self.step(axis)[0]
        place = place and place.moved(box.y0, box.x0)
        return replace(self, shape=(*self.shape[:3], *box.shape), offset=offset, georeference=place)

    def selected(self, axis: str, indices: range, keep_axis: bool) -> "Grid":
        """Return the grid of some planes along t or z. They keep their dates and their depth."""
        t, c, z, y, x = self.shape
        shape = (len(indices), c, z, y, x) if axis == "t" else (t, c, len(indices), y, x)
        sizes, offset, times = dict(self.pixel_size), dict(self.offset), self.times
        if axis in sizes or axis in offset:
            step, unit = self.step(axis)
            sizes[axis] = step * indices.step, unit
            if indices.start:
                offset[axis] = offset.get(axis, 0) + indices.start * step
        if axis == "t" and times:
            times = replace(times, values=tuple(times.values[index] for index in indices)) if keep_axis else None
        axes = self.axes
        if not keep_axis:
            axes = axes.replace(axis, "")
            sizes.pop(axis, None)
            offset.pop(axis, None)
        return replace(self, shape=shape, axes=axes, pixel_size=sizes, offset=offset, times=times)

    def resized(self, height: int, width: int) -> "Grid":
        """Return a grid that covers the same extent with another number of pixels."""
        factors = {"y": self.shape[3] / height, "x": self.shape[4] / width}
        sizes = {axis: (size * factors.get(axis, 1), unit) for axis, (size, unit) in self.pixel_size.items()}
        place = self.georeference and self.georeference.scaled(*factors.values())
        return replace(self, shape=(*self.shape[:3], height, width), pixel_size=sizes, georeference=place)
