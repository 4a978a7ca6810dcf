"""A CF variable in a form that is the same for netCDF, Zarr and xarray, and the parsing of numeric attributes."""

import base64
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, SupportsFloat

import numpy as np

from tiledthresh.block import Array

Attributes = Mapping[str, Any]  # as the file has them


class LazyArray(Protocol):
    """An array that is read when it is sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: slice, /) -> object: ...


class Variable(NamedTuple):
    """An array that has not been read yet, with its attributes."""

    values: LazyArray
    attributes: Attributes
    name: str = ""

    def load(self) -> Array:
        """Read all the values, with their scale and offset applied."""
        values, (scale, offset) = np.asarray(self.values[:]), packing(self.attributes)
        return values if (scale, offset) == (1, 0) else values * np.float64(scale) + offset

    def text(self, key: str) -> str:
        """Return an attribute as text, or "" if it is absent."""
        return str(self.attributes.get(key, "")).strip()

    @property
    def is_coordinate(self) -> bool:
        """Whether it is a one-dimensional array of numbers."""
        return self.values.dtype.kind in "iuf" and len(self.values.shape) == 1


VariableLookup = Callable[[str], Variable | None]  # by name


def packing(attributes: Attributes) -> tuple[float, float]:
    """Return the `scale_factor` and the `add_offset`, which default to 1 and 0."""
    return float(as_number(attributes.get("scale_factor")) or 1), float(as_number(attributes.get("add_offset")) or 0)


def as_numbers(value: object) -> list[float]:
    """Return the numbers in an attribute, leaving out anything else. Integers stay integers."""
    items = list(value) if isinstance(value, list | tuple) else np.ravel(np.array(value, object)).tolist()
    return [found for item in items if (found := _parse_number(item)) is not None]


def as_number(value: object) -> float | None:
    """Return the first number in an attribute, or None."""
    return next(iter(as_numbers(value)), None)


def _parse_number(value: object) -> float | None:
    """Convert one item to a number, or return None."""
    # In Zarr 3, xarray writes a float fill value as base64.
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, str | bytes | SupportsFloat):
        with suppress(TypeError, ValueError):
            return float(value)
    if isinstance(value, str | bytes):
        with suppress(ValueError, struct.error):
            return float(struct.unpack("<d", base64.b64decode(value))[0])
    return None
