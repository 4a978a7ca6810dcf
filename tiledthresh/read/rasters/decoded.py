"""Raster wrappers that turn stored values into what they mean: first which pixels are valid, then their colours."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tiledthresh.block import (
    both_valid,
)
from tiledthresh.read.rasters.colour import Model, Palette
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.source import Dependencies


def nodata_in_dtype(value: float | None, dtype: np.dtype[Any]) -> np.generic | None:
    """Return a no-data value in the pixels' type, or None if no pixel can equal it."""
    if value is None or not math.isfinite(value):
        return None
    if dtype.kind != "f":
        return (
            dtype.type(value) if value == int(value) and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None
        )
    with np.errstate(over="ignore"):
        return dtype.type(value) if np.isfinite(dtype.type(value)) else None


class DecodedRaster(Raster):
    """A raster with its no-data values, alpha band and colour model applied."""

    def __init__(self, stored: Raster, model: Model, nodata: tuple[float | None, ...], alpha: int | None) -> None:
        t, count, z, y, x = stored.shape
        self.stored, self.model, self.alpha = stored, model, alpha
        self.nodata = [nodata_in_dtype(value, stored.dtype) for value in nodata or (None,)]
        if len(self.nodata) == 1:
            self.nodata *= count
        names = model.names()
        self.shape, self.dtype = (t, len(names) if names else count, z, y, x), model.dtype(stored.dtype)
        may_be_invalid = (
            stored.storage.may_be_invalid
            or (isinstance(model, Palette) and not model.alpha.all())
            or alpha is not None
            or any(value is not None for value in self.nodata)
            or self.dtype.kind == "f"  # which may hold NaN
        )
        self.storage = replace(stored.storage, may_be_invalid=may_be_invalid)

    def _stored(self, request: Request) -> Request:
        """Return the request for the stored bands that are needed, with the alpha band last."""
        bands = self.model.needs(request.bands)
        return request._replace(bands=bands if self.alpha is None else (*bands, self.alpha))

    def dependencies(self, request: Request) -> Dependencies:
        return self.stored.dependencies(self._stored(request))

    def pieces(self, request: Request) -> Iterator[Piece]:
        nodata = [self.nodata[band] for band in self.model.needs(request.bands)]
        declared = any(value is not None for value in nodata)
        for t, z, region, values, valid in self.stored.pieces(self._stored(request)):
            if self.alpha is not None:
                values, opaque = values[:-1], values[-1:] != 0
                valid = opaque if valid is None else valid[: len(nodata)] & opaque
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
        self.storage = replace(raster.storage, may_be_invalid=True, buffer=buffer)

    def pieces(self, request: Request) -> Iterator[Piece]:
        bands = request.bands if self.mask.shape[1] == self.shape[1] else (0,)
        values, present = self.mask.gather(
            Request(t=range(1), z=range(1), bands=bands, region=request.region, given={})
        )
        kept = values != 0 if present is None else (values != 0) & present
        for piece in self.raster.pieces(request):
            inside = kept[..., *piece.region.within(request.region)]
            inside = np.broadcast_to(inside, (len(inside), *piece.values.shape[1:]))
            yield piece._replace(valid=both_valid(piece.valid, inside))
