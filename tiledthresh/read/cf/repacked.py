"""Recovering a file's packed integers from the floats that xarray unpacked them to.

Floats are binned differently, so without this a file and the DataArray opened from it would get other thresholds.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tiledthresh.block import Array, both_valid, working_dtype
from tiledthresh.errors import InputError
from tiledthresh.read.cf.values import intended_dtype
from tiledthresh.read.cf.variables import Attributes, packing
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.source import Dependencies


def _repack(values: Array, encoding: Attributes) -> Array | None:
    """Return the stored integers, with 0 for NaN, or None if unpacking cannot have given these values."""
    (scale, offset), stored = packing(encoding), np.dtype(encoding["dtype"])
    meant = intended_dtype(stored, encoding)
    exact = np.nan_to_num((values.astype(np.float64) - offset) / scale, copy=False, posinf=np.inf, neginf=-np.inf)
    whole, limits = np.rint(exact), np.iinfo(meant)
    if not limits.min <= whole.min() <= whole.max() <= limits.max:
        return None
    rounding = 4 * float(np.finfo(values.dtype).eps) * (np.abs(whole).max() + abs(offset / scale))
    return whole.astype(meant).astype(stored) if np.abs(exact - whole).max() <= rounding else None


def can_repack(values: Array, encoding: Attributes) -> bool:
    """Whether these floats can have come from unpacking integers with this encoding."""
    return _repack(values, encoding) is not None


class Repacked(Raster):
    """Wraps a raster of unpacked floats to give the stored integers again. NaN becomes an invalid pixel."""

    def __init__(self, name: str, inner: Raster, encoding: Attributes) -> None:
        self.name, self.inner, self.encoding = name, inner, dict(encoding)
        self.shape, self.dtype = inner.shape, working_dtype(np.dtype(encoding["dtype"]))
        self.storage = replace(inner.storage, may_be_invalid=True, buffer=inner.storage.buffer + 8 * READ_BYTES)

    def dependencies(self, request: Request) -> Dependencies:
        return self.inner.dependencies(request)

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in self.inner.pieces(request):
            if (values := _repack(piece.values, self.encoding)) is None:
                raise InputError(f"{self.name} no longer holds what its encoding says; pass array.drop_encoding()")
            valid = both_valid(piece.valid, ~np.isnan(piece.values))
            yield piece._replace(values=values.astype(self.dtype, copy=False), valid=valid)
