"""`--exclude`, and a product's own quality layer: pixels that another raster or polygons flag become no-data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import both_valid
from tiledthresh.errors import InputError, UsageError
from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.align.rasters import align
from tiledthresh.prepare.bands.bands import BandNames
from tiledthresh.prepare.bands.damage import SkippingDamage
from tiledthresh.prepare.channels.channel_spec import choose_condition
from tiledthresh.prepare.channels.names import NamedImage, Names
from tiledthresh.prepare.regions.masks import is_polygons, open_layer
from tiledthresh.read.dataset import Dataset, Exclusion
from tiledthresh.read.products.quality import SnowExclusion
from tiledthresh.read.rasters.colour import Inverted
from tiledthresh.read.rasters.decoded import DecodedRaster
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.source import Dependencies


class Flags(NamedTuple):
    """An exclusion on the image's grid. It is 1 where a pixel is flagged, and invalid where it does not reach."""

    raster: Raster
    dataset: Dataset
    warnings: tuple[str, ...] = ()
    with_snow: Raster | None = None  # what is excluded in place of `raster`, if a quality layer's snow is too


def quality_flags(datasets: Sequence[Dataset], image: Frame, skip_damaged: bool) -> list[Flags]:
    """Open the quality layers that these products bring."""
    return [_quality_layer(each.exclusion, image, skip_damaged) for each in datasets if each.exclusion]


def _quality_layer(rule: Exclusion, image: Frame, skip_damaged: bool) -> Flags:
    layer = Frame.of(rule.open())
    clouds = _flags(layer, image, rule.values, rule.bits, skip_damaged)
    if not isinstance(rule, SnowExclusion):
        return clouds
    both = _flags(layer, image, rule.values + rule.snow.values, rule.bits + rule.snow.bits, skip_damaged)
    return clouds._replace(with_snow=both.raster)


def user_flags(reading: Reading, image: Frame) -> list[Flags]:
    """Open the files of `--exclude`. `--exclude-values` and `--exclude-bits` apply to each that is a raster."""
    values, bits = reading.exclude_values or (), reading.exclude_bits or ()
    rasters = [each for each in reading.exclude if not is_polygons(each)]
    if (values or bits) and not rasters:
        raise UsageError(f"--exclude-{'values' if values else 'bits'} needs --exclude FILE, with a raster")
    found = []
    for source in reading.exclude:
        layer = open_layer(source, image)
        if is_polygons(source):
            _check_polygons(layer, image)
            found.append(_flags(layer, image, (), (), skip_damaged=False))
            continue
        flags = _flags(layer, image, values, bits, reading.skip_damaged)
        if (values or bits) and len(rasters) > 1:
            warning = f"--exclude-{'values' if values else 'bits'} applies to every raster that is excluded"
            flags = flags._replace(
                warnings=(*flags.warnings, f"{warning}; for a rule of its own, use --with and --where")
            )
        found.append(flags)
    return found


def _check_polygons(layer: Frame, image: Frame) -> None:
    if min(layer.dataset.raster.bounds.shape) <= 0:  # type: ignore[attr-defined]
        raise InputError(f"the exclusion {layer.name} misses the image {image.name}, which is {grid_text(image.grid)}")


def _flags(layer: Frame, image: Frame, values: Sequence[int], bits: Sequence[int], skip_damaged: bool) -> Flags:
    dataset = layer.dataset
    _check_layer(dataset, bits)
    raster = dataset.raster
    if isinstance(dataset.model, Inverted) and not (values or bits):  # white is above 0, as in an ROI
        raster = DecodedRaster(raster, dataset.model, (), None)
    tests = [*(f"band[0] == {value}" for value in values), *(f"bit(band[0], {bit})" for bit in bits)]
    raster = _Tested(raster, dataset.name, tests or ["band[0] > 0"])
    if skip_damaged:
        raster = _FlaggingInvalid(SkippingDamage(raster, dataset.name, colour=False))
    aligned = align(raster, layer, image, "the file to exclude by", is_drawn=True)
    return Flags(aligned.raster, dataset, aligned.warnings)


def _check_layer(layer: Dataset, bits: Sequence[int]) -> None:
    bands = layer.grid.shape[1] if layer.alpha is None else layer.grid.shape[1] - 1
    if bands != 1 or layer.parts:
        raise InputError(f"the file to exclude by must have one band, and {layer.name} has {bands}")
    dtype = layer.raster.dtype
    if bits and (dtype.kind == "f" or max(bits) >= 8 * dtype.itemsize):
        raise UsageError(f"--exclude-bits: the pixels of {layer.name} are {dtype}, which has no bit {max(bits)}")


class _Flagging(Raster):
    """The base of a raster of flags that are computed from another raster's pieces."""

    def __init__(self, layer: Raster) -> None:
        self.layer, self.shape, self.dtype, self.storage = layer, layer.shape, np.dtype(np.uint8), layer.storage

    def dependencies(self, request: Request) -> Dependencies:
        return self.layer.dependencies(request)


class _Tested(_Flagging):
    """1 where any of the expressions holds for the stored value, whatever no-data value the layer declares."""

    def __init__(self, layer: Raster, name: str, tests: Sequence[str]) -> None:
        super().__init__(layer)
        band = BandNames(names=("",), shown=(0,), rgb=False, limits=(0, 1), dtype=layer.dtype)
        self.conditions = [choose_condition(test, Names(NamedImage(name, band)), "--exclude") for test in tests]

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in self.layer.pieces(request):
            flagged = np.zeros(piece.values.shape, bool)
            for condition in self.conditions:
                flagged |= condition.holds(piece.values)
            yield piece._replace(values=flagged.view(np.uint8), valid=None)


class _FlaggingInvalid(_Flagging):
    """Flags the pixels whose own flags are damaged too, since nothing says that they are clear."""

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in self.layer.pieces(request):
            yield piece if piece.valid is None else piece._replace(values=piece.values | ~piece.valid, valid=None)


def excluding(raster: Raster, flags: Sequence[Flags]) -> Raster:
    for each in flags:
        raster = _Excluding(raster, each.with_snow or each.raster)
    return raster


class _Excluding(Raster):
    """A raster that is invalid where another, on the same grid, flags it."""

    def __init__(self, raster: Raster, flags: Raster) -> None:
        self.raster, self.flags = raster, flags
        self.shape, self.dtype = raster.shape, raster.dtype
        own, other = raster.storage, flags.storage
        self.storage = replace(
            own,
            may_be_invalid=True,
            buffer=own.buffer + other.buffer + 4 * READ_BYTES,
            slow_to_decode=own.slow_to_decode or other.slow_to_decode,
            sequential=own.sequential or other.sequential,
            is_callers_array=own.is_callers_array or other.is_callers_array,
        )

    def dependencies(self, request: Request) -> Dependencies:
        return self.raster.dependencies(request) | self.flags.dependencies(request._replace(bands=(0,)))

    def pieces(self, request: Request) -> Iterator[Piece]:
        flagged, reached = self.flags.gather(request._replace(bands=(0,)))
        kept = flagged == 0 if reached is None else (flagged == 0) | ~reached
        for piece in self.raster.pieces(request):
            inside = kept[piece.within(request)]
            yield piece if inside.all() else piece._replace(valid=both_valid(piece.valid, inside))
