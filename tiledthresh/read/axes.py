"""Mapping the dimensions of a stored array, in any order and with any names, to the five axes t, c, z, y, x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledthresh.grid import AXES

_NAMES = {
    "t": ("t", "time", "times", "date", "frame", "timepoint"),
    "c": (
        "c",
        "s",
        "channel",
        "channels",
        "band",
        "bands",
        "variable",
        "sample",
        "samples",
        "rgb",
        "rgba",
        "color",
        "colour",
    ),
    "z": ("z", "depth", "slice", "plane"),
    "y": ("y", "lat", "latitude", "row", "rows", "northing", "yc", "rlat"),
    "x": ("x", "lon", "long", "longitude", "col", "cols", "column", "columns", "easting", "xc", "rlon"),
}


def axis_letter(name: object) -> str:
    """Return the axis that a dimension's name stands for, such as "y" for "lat", or "?" if the name is unknown."""
    return next((axis for axis, names in _NAMES.items() if str(name).lower() in names), "?")


def long_axes(shape: Sequence[int]) -> str:
    """Return the axes that an image of this t, c, z, y, x shape has: y, x, and any other that is longer than 1."""
    return "".join(axis for axis, length in zip(AXES, shape, strict=True) if length > 1 or axis in "yx")


class AxisDimensions(NamedTuple):
    """For each axis, the indices of its stored dimensions: usually one or none, and several if there are too many."""

    t: tuple[int, ...]
    c: tuple[int, ...]
    z: tuple[int, ...]
    y: tuple[int, ...]
    x: tuple[int, ...]


@dataclass(frozen=True)
class AxisMap:
    """Says which dimensions of an array of the shape `stored` make up each of the axes t, c, z, y, x."""

    stored: tuple[int, ...]
    dimensions: AxisDimensions

    @classmethod
    def of(cls, shape: Sequence[int], letters: Sequence[str]) -> "AxisMap":
        """Build the map from a shape and an axis letter, or "?", for each dimension.

        Unnamed dimensions become x and y from the end, then z, t and c. Any beyond that fold into t.
        """
        found = {axis: [letters.index(axis)] if axis in letters else [] for axis in AXES}
        loose = [i for i in range(len(shape)) if [i] not in found.values()]
        for axis in "xy":  # an image must have these, even if they have to be taken from another axis
            if not found[axis]:
                donor = loose or next(found[other] for other in "zct" if found[other])
                found[axis] = [donor.pop()]
        free = [axis for axis in "ztc" if not found[axis]][: len(loose)]
        for axis in sorted(free, key=AXES.index, reverse=True):
            found[axis] = [loose.pop()]
        found["t"] = sorted(loose + found["t"])
        return cls(tuple(map(int, shape)), AxisDimensions(*(tuple(found[axis]) for axis in AXES)))

    @property
    def axes(self) -> str:
        """The letters of the axes that the array has, such as "cyx"."""
        return "".join(axis for axis, dimensions in zip(AXES, self.dimensions, strict=True) if dimensions)

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        """The array's size along t, c, z, y, x."""
        return self.sizes(self.stored)

    def sizes(self, stored: Sequence[int]) -> tuple[int, int, int, int, int]:
        """Convert a size along each stored dimension to sizes along t, c, z, y, x."""
        t, c, z, y, x = (math.prod(int(stored[i]) for i in dimensions) for dimensions in self.dimensions)
        return t, c, z, y, x

    def position(self, index: Sequence[int]) -> list[int]:
        """Convert an index along t, c, z, y, x to one along the stored dimensions."""
        out = [0] * len(self.stored)
        for at, dimensions in zip(index, self.dimensions, strict=True):
            for i in reversed(dimensions):
                at, out[i] = divmod(at, self.stored[i])
        return out

    def arrange(self, values: "np.ndarray") -> "np.ndarray":
        """Transpose and reshape stored values onto the axes t, c, z, y, x."""
        ordered = values.transpose([i for dimensions in self.dimensions for i in dimensions])
        return ordered.reshape(self.sizes(values.shape))
