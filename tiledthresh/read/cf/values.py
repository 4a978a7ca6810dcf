"""Applying the CF attributes that say what stored values mean: their sign, their packing, and which are missing."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tiledthresh.block import both_valid, working_dtype
from tiledthresh.read.cf.variables import Attributes, as_number, as_numbers, packing
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Scaled
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.source import Dependencies

RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_UNBOUNDED = (-math.inf, math.inf)
_DEFAULT_FILLS = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -(2**63) + 2, "u8": 2**64 - 2,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


def default_fill(stored: np.dtype[Any]) -> dict[str, Any]:
    """Return, as an attribute, the value that netCDF leaves where nothing was written. Bytes have none."""
    fill = _DEFAULT_FILLS.get(stored.str[1:])
    return {} if fill is None else {"default_fill": fill}


def intended_dtype(stored: np.dtype[Any], attributes: Attributes) -> np.dtype[Any]:
    """Return the type that the stored values are meant to have, which may differ from theirs in its sign."""
    # Classic netCDF has only signed integers, and marks those that stand for unsigned ones.
    kind = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
    if not kind and stored == np.int8 and as_numbers(attributes.get("valid_range")) == [0, 255]:
        kind = "u"
    return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored.newbyteorder("=")


def with_cf_values(dataset: Dataset, stored: np.dtype[Any], attributes: Attributes) -> Dataset:
    """Return the dataset with the attributes' sign, missing values, valid range, scale and offset applied.

    The first missing value becomes the dataset's no-data value; others, and the valid range, mask its raster.
    """
    dtype, (scale, offset) = intended_dtype(stored, attributes), packing(attributes)
    fills = as_numbers(attributes.get("_FillValue")) or as_numbers(dataset.nodata)
    declared = [*fills, *as_numbers(attributes.get("missing_value")), *as_numbers(attributes.get("nodata"))]
    if not fills and dtype.kind == stored.kind:
        declared += as_numbers(attributes.get("default_fill"))
    missing = list(dict.fromkeys(_signed_as(value, stored, dtype) for value in declared))
    others = [value for value in missing[1:] if not math.isnan(value)]
    ends = _valid_range(attributes, stored, dtype)
    causes = ["missing values"] if others else []
    if ends != _UNBOUNDED:
        causes.append("valid range")
    if causes or dtype.kind != stored.kind:
        raster = MissingValuesMasked(dataset.raster, dtype, missing=others, ends=ends)
        dataset = replace(dataset, raster=raster, masks=(*dataset.masks, *causes))
    model = None if (scale, offset) == (1, 0) else Scaled(scale, offset)
    return replace(dataset, nodata=tuple(missing[:1]), model=model)


def _signed_as(value: float, stored: np.dtype[Any], dtype: np.dtype[Any]) -> float:
    """Reinterpret an attribute's value, which has the stored type, with the sign of `dtype`."""
    span = 256**stored.itemsize
    if (stored.kind, dtype.kind) == ("i", "u") and -span // 2 <= value < 0:
        return value + span
    if (stored.kind, dtype.kind) == ("u", "i") and span // 2 <= value < span:
        return value - span
    return value


def _valid_range(attributes: Attributes, stored: np.dtype[Any], dtype: np.dtype[Any]) -> tuple[float, float]:
    """Return the lowest and highest valid stored values."""
    # If packed integers have a range given in floats, it is a range of unpacked values.
    pair, (scale, offset) = as_numbers(attributes.get("valid_range")), packing(attributes)
    given = pair if len(pair) == 2 else [as_number(attributes.get(key)) for key in ("valid_min", "valid_max")]
    low, high = (default if end is None else end for end, default in zip(given, _UNBOUNDED, strict=True))
    if dtype.kind in "iu" and (scale, offset) != (1, 0) and any(isinstance(end, float) for end in given):
        low, high = sorted((end - offset) / scale for end in (low, high))
        return low - 0.5, high + 0.5  # packing rounds
    low, high = _signed_as(low, stored, dtype), _signed_as(high, stored, dtype)
    return (low, high) if low <= high else _UNBOUNDED


class MissingValuesMasked(Raster):
    """Wraps a raster to give it the intended type, and to mark `missing` values and those beyond `ends` invalid."""

    def __init__(self, inner: Raster, meant: np.dtype[Any], missing: list[float], ends: tuple[float, float]) -> None:
        self.inner, self.meant, self.missing, self.ends = inner, meant, missing, ends
        self.shape, self.dtype = inner.shape, working_dtype(meant)
        self.screens = bool(missing) or ends != _UNBOUNDED
        gaps = inner.storage.may_be_invalid or self.screens
        self.storage = replace(inner.storage, may_be_invalid=gaps, buffer=inner.storage.buffer + 3 * READ_BYTES)

    def dependencies(self, request: Request) -> Dependencies:
        return self.inner.dependencies(request)

    def pieces(self, request: Request) -> Iterator[Piece]:
        low, high = self.ends
        for piece in self.inner.pieces(request):
            values, valid = piece.values.astype(self.meant, copy=False), piece.valid
            if self.screens:
                with np.errstate(over="ignore"):
                    present = (values >= low) & (values <= high)
                    for value in self.missing:
                        present &= values != value
                valid = both_valid(valid, present)
            yield piece._replace(values=values.astype(self.dtype, copy=False), valid=valid)
