"""From stored values to what they mean: validity first, then the colour model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import Array, both_valid
from tiledthresh.read.raster import Piece, Raster, Request
from tiledthresh.source import Feeds


@dataclass(frozen=True, eq=False)
class Model:
    """Stored values are brightness as they are."""

    def names(self) -> tuple[str, ...] | None:
        """The bands that come out, if they are not the stored ones."""
        return None

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return stored

    def needs(self, bands: tuple[int, ...]) -> tuple[int, ...]:
        return bands

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        return values, valid

    def __str__(self) -> str:
        return type(self).__name__.lower()


@dataclass(frozen=True, eq=False)
class Inverted(Model):
    """MINISWHITE: zero is white."""

    white: float

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        return values.dtype.type(self.white) - values, valid


@dataclass(frozen=True, eq=False)
class Palette(Model):
    """Values index a table with rows of red, green, blue and alpha. The index is kept as the last band."""

    table: Array

    @property
    def is_grey(self) -> bool:
        return bool((self.table[:3] == self.table[0]).all(axis=0)[self.table[3] > 0].all())

    @property
    def is_ramp(self) -> bool:
        """Whether the colours change gradually, as in a look-up table for display."""
        steps = np.abs(np.diff(self.table[:3].astype(int))).max(axis=0)
        return bool(np.median(steps) > 0 and steps.mean() < 8)

    @property
    def is_inverted(self) -> bool:
        return self.is_grey and self.is_ramp and bool(self.table[0, 0] > self.table[0, -1])

    def names(self) -> tuple[str, ...]:
        return ("grey", "index") if self.is_grey else ("red", "green", "blue", "index")

    def needs(self, bands: tuple[int, ...]) -> tuple[int, ...]:
        return (0,)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        index, last = values[0], len(self.names()) - 1
        if not self.table[3].all():
            valid = both_valid(valid, (self.table[3] > 0).take(index, mode="clip")[None])
        planes = [index if band == last else self.table[band].take(index, mode="clip") for band in bands]
        return np.stack(planes).astype(values.dtype, copy=False), valid


@dataclass(frozen=True, eq=False)
class Cmyk(Model):
    white: float

    def names(self) -> tuple[str, ...]:
        return ("red", "green", "blue")

    def needs(self, bands: tuple[int, ...]) -> tuple[int, ...]:
        return (*bands, 3)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        light = self.white - values.astype(np.float64)
        return (light[:-1] * light[-1] / self.white).astype(values.dtype), None if valid is None else np.asarray(
            valid.any(0)
        )[None]


@dataclass(frozen=True, eq=False)
class Scaled(Model):
    """CF packing."""

    scale: float
    offset: float

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return stored if stored.kind == "f" else np.dtype(np.float64)

    def __call__(self, values: Array, valid: Array | None, bands: tuple[int, ...]) -> tuple[Array, Array | None]:
        with np.errstate(over="ignore"):
            return values.astype(self.dtype(values.dtype)) * self.scale + self.offset, valid


def in_dtype(value: float | None, dtype: np.dtype[Any]) -> Any:
    """A no-data value as the pixels hold it, or None if none of them can equal it."""
    if value is None or not math.isfinite(value):
        return None
    if dtype.kind != "f":
        return (
            dtype.type(value) if value == int(value) and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None
        )
    with np.errstate(over="ignore"):
        return dtype.type(value) if np.isfinite(dtype.type(value)) else None


class Developed(Raster):
    """A raster with its no-data values, alpha band and colour model applied."""

    def __init__(self, stored: Raster, model: Model, nodata: tuple[float | None, ...], alpha: int | None) -> None:
        t, count, z, y, x = stored.shape
        self.stored, self.model, self.alpha = stored, model, alpha
        self.nodata = [
            in_dtype(value, stored.dtype) for value in (nodata if len(nodata) > 1 else (nodata or (None,)) * count)
        ]
        self.shape, self.dtype = (t, len(model.names() or ()) or count, z, y, x), model.dtype(stored.dtype)
        clear = isinstance(model, Palette) and not model.table[3].all()
        gaps = clear or alpha is not None or any(value is not None for value in self.nodata) or self.dtype.kind == "f"
        self.storage = replace(stored.storage, gaps=stored.storage.gaps or gaps)

    def _stored(self, request: Request) -> Request:
        return request._replace(bands=self.model.needs(request.bands) + (() if self.alpha is None else (self.alpha,)))

    def feeds(self, request: Request) -> Feeds:
        return self.stored.feeds(self._stored(request))

    def pieces(self, request: Request) -> Iterator[Piece]:
        nodata = [self.nodata[band] for band in self.model.needs(request.bands)]
        declared = any(value is not None for value in nodata)
        for t, z, region, values, valid in self.stored.pieces(self._stored(request)):
            if self.alpha is not None:
                values, valid = (
                    values[:-1],
                    both_valid(None if valid is None else valid[: len(nodata)], values[-1:] != 0),
                )
            if declared:
                present = np.ones(values.shape, bool)
                for band, value, out in zip(values, nodata, present, strict=True):
                    if value is not None:
                        np.not_equal(band, value, out=out)
                valid = both_valid(valid, None if present.all() else present)
            yield Piece(t, z, region, *self.model(values, valid, request.bands))


class Masked(Raster):
    """A raster that is invalid where another, on the same grid, is zero."""

    def __init__(self, raster: Raster, mask: Raster) -> None:
        self.raster, self.mask = raster, mask
        self.shape, self.dtype = raster.shape, raster.dtype
        buffer = raster.storage.buffer + mask.storage.buffer
        self.storage = replace(raster.storage, gaps=True, buffer=buffer)

    def pieces(self, request: Request) -> Iterator[Piece]:
        bands = request.bands if self.mask.shape[1] == self.shape[1] else (0,)
        values, present = self.mask.gather(Request(range(1), range(1), bands, request.region, {}))
        kept = values != 0 if present is None else (values != 0) & present
        for piece in self.raster.pieces(request):
            inside = kept[..., *piece.region.within(request.region)]
            inside = np.broadcast_to(inside, (len(inside), *piece.values.shape[1:]))
            yield piece._replace(valid=both_valid(piece.valid, inside))
