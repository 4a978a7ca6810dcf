"""The record of a netCDF variable, which is the same for the classic formats and for netCDF-4."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.read.arrays.chunked import ArrayLayout, Container
from tiledthresh.read.cf.variables import Attributes


@dataclass(frozen=True)
class StoredVariable:
    """A variable's description, and the container that reads it. Slicing it reads all of it, as suits a coordinate."""

    container: Container
    path: str
    dimensions: tuple[str, ...]
    layout: ArrayLayout
    attributes: Attributes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.layout.dtype

    def __getitem__(self, index: slice, /) -> Array:
        return self.container.read(self.path, tuple(slice(0, size) for size in self.shape))[index]


def plain_attribute(value: object) -> object:
    """Convert an attribute to text, a number, or a list of either."""
    items = [each.decode(errors="replace").strip("\0") if isinstance(each, bytes) else each for each in _items(value)]
    return items[0] if len(items) == 1 else items


def _items(value: object) -> list[object]:
    return list(np.ravel(np.asarray(value)).tolist())
