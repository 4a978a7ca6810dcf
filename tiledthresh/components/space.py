"""The geometry of connected components: which pixels are neighbours, and where a block lies among the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tiledthresh.block import Array, Plane, Region

Z, Y, X = range(3)
Point = tuple[int, int, int]  # z, y, x


class Side(NamedTuple):
    """One of a block's six sides: the near or the far end of an axis."""

    axis: int
    is_far: bool


SIDES = tuple(Side(axis, is_far) for axis in (Z, Y, X) for is_far in (False, True))


class Surface(NamedTuple):
    """The pixels along one seam of the whole image, as lines laid end to end.

    A gap follows each line, and an empty line each volume, so that nothing meets across them.
    """

    lines: int
    length: int

    @property
    def stride(self) -> int:
        return self.length + 1

    def position(self, volume: Array | int, line: Array | int, along: Array) -> Array:
        """Return the place of a pixel among the lines laid end to end."""
        return (volume * (self.lines + 1) + line) * self.stride + along


@dataclass(frozen=True)
class Space:
    """Components lie within a *volume*: one plane or, given the image's `depth`, all the planes of one t and c.

    Objects are of one class each, and meet at corners too. Holes meet only side by side. No-data counts as part of
    a hole, so that a hole which touches it can be told.
    """

    whole: Region
    holes: bool = False
    depth: int | None = None

    @property
    def shape(self) -> Point:
        """The size of one volume, along z, y and x."""
        return self.depth or 1, *self.whole.shape

    @property
    def reach(self) -> int:
        """How far a neighbour in the next row or plane may lie to one side."""
        return 0 if self.holes else 1

    def box(self, planes: Sequence[Plane], core: Region) -> "Box":
        """Return the part of a volume that a block with these planes and this core covers."""
        z0, z1 = (planes[0][2], planes[-1][2] + 1) if self.depth else (0, 1)
        return Box((z0, core.y0, core.x0), (z1, core.y1, core.x1))

    def seams(self, box: "Box") -> list[Side]:
        """Return the sides of a box on which another block lies."""
        return [side for side in SIDES if 0 < box.at(side) < self.shape[side.axis]]

    def edges(self, box: "Box") -> list[Side]:
        """Return the sides of a box on which the image ends."""
        seams = self.seams(box)
        return [side for side in SIDES if side not in seams and (self.depth or side.axis != Z)]

    def surface(self, axis: int) -> Surface:
        """Return the layout of the pixels along a seam that crosses this axis."""
        return Surface(*(size for other, size in enumerate(self.shape) if other != axis))


class Box(NamedTuple):
    """The part of each of its volumes that a block covers; the far corner is exclusive."""

    near: Point
    far: Point

    @property
    def shape(self) -> Point:
        return self.far[Z] - self.near[Z], self.far[Y] - self.near[Y], self.far[X] - self.near[X]

    def at(self, side: Side) -> int:
        """Return the coordinate of one side."""
        return (self.far if side.is_far else self.near)[side.axis]
