"""Colour models, which turn stored values into brightness. Arrays here have the band as their first axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledthresh.block import Array, both_valid


@dataclass(frozen=True, eq=False)
class Model:
    """The base class of colour models. By itself it leaves the stored values as they are."""

    def names(self) -> tuple[str, ...] | None:
        """Return the names of the bands that come out, or None if they are the stored ones."""
        return None

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the values that come out."""
        return stored

    def needs(self, bands: tuple[int, ...]) -> tuple[int, ...]:
        """Return the stored bands from which these output bands are computed."""
        return bands

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        """Convert the values and validity of the stored bands `needs(bands)` to those of the output `bands`."""
        return values, valid

    def __str__(self) -> str:
        return type(self).__name__.lower()


@dataclass(frozen=True, eq=False)
class Inverted(Model):
    """Zero is white, as in TIFF's MINISWHITE, so values are subtracted from `white`."""

    white: float

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        return values.dtype.type(self.white) - values, valid


@dataclass(frozen=True, eq=False)
class Palette(Model):
    """Values index a table with rows of red, green, blue and alpha. The index is kept as the last band."""

    table: Array

    @property
    def alpha(self) -> Array:
        return self.table[3]

    @property
    def is_grey(self) -> bool:
        """Whether every colour that is not transparent is a grey."""
        return bool((self.table[:3] == self.table[0]).all(axis=0)[self.alpha > 0].all())

    @property
    def is_ordered(self) -> bool:
        """Whether the colours change gradually or in a few steps, as in a look-up table for display."""
        return bool(np.abs(np.diff(self.table[:3].astype(int))).max(axis=0).mean() < 16)

    @property
    def is_inverted(self) -> bool:
        """Whether it is a ramp of greys from light to dark."""
        return self.is_grey and self.is_ordered and bool(self.table[0, 0] > self.table[0, -1])

    def names(self) -> tuple[str, ...]:
        return ("grey", "index") if self.is_grey else ("red", "green", "blue", "index")

    def needs(self, bands: tuple[int, ...]) -> tuple[int, ...]:
        return (0,)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        index, last = values[0], len(self.names()) - 1
        if not self.alpha.all():
            valid = both_valid(valid, (self.alpha > 0).take(index, mode="clip")[None])
        planes = [index if band == last else self.table[band].take(index, mode="clip") for band in bands]
        return np.stack(planes).astype(values.dtype, copy=False), valid


@dataclass(frozen=True, eq=False)
class PackedRgb(Model):
    """Each value holds red, green and blue in its three lowest bytes, as in ImageJ's colour images."""

    def names(self) -> tuple[str, ...]:
        return ("red", "green", "blue")

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    def needs(self, bands: tuple[int, ...]) -> tuple[int, ...]:
        return (0,)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        return np.stack([(values[0] >> 8 * (2 - band)).astype(np.uint8) for band in bands]), valid


@dataclass(frozen=True, eq=False)
class Cmyk(Model):
    """Converts cyan, magenta, yellow and black inks to red, green and blue."""

    white: float

    def names(self) -> tuple[str, ...]:
        return ("red", "green", "blue")

    def needs(self, bands: tuple[int, ...]) -> tuple[int, ...]:
        return (*bands, 3)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        light = self.white - values.astype(np.float64)
        colours = (light[:-1] * light[-1] / self.white).astype(values.dtype)
        return colours, None if valid is None else np.asarray(valid.any(0, keepdims=True))


@dataclass(frozen=True, eq=False)
class Scaled(Model):
    """Each value is the stored one times `scale`, plus `offset`, as in CF packing."""

    scale: float
    offset: float

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return stored if stored.kind == "f" else np.dtype(np.float64)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        with np.errstate(over="ignore"):
            return values.astype(self.dtype(values.dtype)) * self.scale + self.offset, valid
