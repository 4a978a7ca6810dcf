"""`--exclude`, and a product's own quality layer: no-data where another raster says so."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tiledthresh.block import Array, both_valid
from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.align.nesting import SLACK, nested_sides, same_place, stretched
from tiledthresh.prepare.bands.damage import SkippingDamage
from tiledthresh.read.dataset import Dataset, Exclusion
from tiledthresh.read.rasters.colour import Inverted
from tiledthresh.read.rasters.decoded import DecodedRaster
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.source import Dependencies


def excluding(raster: Raster, grid: Grid, layer: Dataset, rule: Exclusion, reading: Reading) -> "Screened":
    """The raster, which is on `grid`, without the pixels that the rule finds in its opened layer."""
    _check_rule(layer, rule)
    stored = layer.raster
    if isinstance(layer.model, Inverted) and not (rule.values or rule.bits):  # white is above 0, as in an ROI
        stored = DecodedRaster(stored, layer.model, (), None)
    kept: Raster = Kept(stored, rule.values, rule.bits)
    if reading.skip_damaged:
        kept = SkippingDamage(kept, layer.name, colour=False)
    return Screened(raster, stretched(kept, _sides(layer, grid, reading.level)))


def _check_rule(layer: Dataset, rule: Exclusion) -> None:
    bands = layer.grid.shape[1] if layer.alpha is None else layer.grid.shape[1] - 1
    if bands != 1 or layer.parts:
        raise InputError(f"the file to exclude by must have one band, and {layer.name} has {bands}")
    dtype = layer.raster.dtype
    if rule.bits and (dtype.kind == "f" or max(rule.bits) >= 8 * dtype.itemsize):
        raise UsageError(f"--exclude-bits: the pixels of {layer.name} are {dtype}, which has no bit {max(rule.bits)}")


def _sides(layer: Dataset, grid: Grid, level: int) -> tuple[int, int]:
    """The layer's size in the image's pixels. It is read in full, also under a level whose sides were rounded."""
    own = layer.grid
    (height, width), (tall, wide) = grid.whole.shape, own.whole.shape
    sides = nested_sides(own, grid)
    alike = abs(tall * width - wide * height) <= max(height + width, tall + wide)
    if sides is None and alike and same_place(grid, own, 1 if level else SLACK):
        sides = height, width
    if sides is None or any(own.shape[axis] not in (1, grid.shape[axis]) for axis in (0, 2)):
        raise InputError(
            "the file to exclude by must cover the same extent, with one plane or the same planes: "
            f"{layer.name} is {grid_text(own)}, but the image is {grid_text(grid)}"
        )
    return sides


class Kept(Raster):
    """1 where a quality layer lets the pixel be used, else 0."""

    def __init__(self, layer: Raster, values: tuple[int, ...], bits: tuple[int, ...]) -> None:
        self.layer, self.values, self.bits = layer, values, bits
        self.shape, self.dtype, self.storage = layer.shape, np.dtype(np.uint8), layer.storage

    def dependencies(self, request: Request) -> Dependencies:
        return self.layer.dependencies(request)

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in self.layer.pieces(request):
            yield piece._replace(values=(~self._flagged(piece.values)).view(np.uint8), valid=None)

    def _flagged(self, quality: Array) -> Array:
        if not (self.values or self.bits):
            return quality > 0
        flagged = np.zeros(quality.shape, bool)
        for value in self.values:
            flagged |= quality == value
        if self.bits:
            flagged |= (quality & np.uint64(sum(1 << bit for bit in set(self.bits))).astype(quality.dtype)) != 0
        return flagged


class Screened(Raster):
    """A raster that is invalid where `kept` is 0. One plane may stand for all."""

    def __init__(self, raster: Raster, kept: Raster) -> None:
        self.raster, self.kept = raster, kept
        self.shape, self.dtype = raster.shape, raster.dtype
        own, other = raster.storage, kept.storage
        self.storage = replace(
            own,
            may_be_invalid=True,
            buffer=own.buffer + other.buffer + 4 * READ_BYTES,
            slow_to_decode=own.slow_to_decode or other.slow_to_decode,
            sequential=own.sequential or other.sequential,
            is_callers_array=own.is_callers_array or other.is_callers_array,
        )

    def _asked(self, request: Request) -> Request:
        times, _, depths, _, _ = self.kept.shape
        t, z = request.t if times > 1 else range(1), request.z if depths > 1 else range(1)
        return request._replace(t=t, z=z, bands=(0,))

    def dependencies(self, request: Request) -> Dependencies:
        return self.raster.dependencies(request) | self.kept.dependencies(self._asked(request))

    def pieces(self, request: Request) -> Iterator[Piece]:
        kept = np.broadcast_to(self.kept.gather(self._asked(request)).values.view(bool), (1, *request.shape[1:]))
        for piece in self.raster.pieces(request):
            inside = kept[piece.within(request)]
            yield piece if inside.all() else piece._replace(valid=both_valid(piece.valid, inside))
