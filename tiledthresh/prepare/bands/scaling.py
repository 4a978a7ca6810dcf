"""`--scale` and `--offset`, and the scale and offset that a file declares."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tiledthresh.block import nominal_limits
from tiledthresh.options import Reading
from tiledthresh.prepare.bands.bands import Bands
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Scaled
from tiledthresh.read.rasters.decoded import DecodedRaster
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_parts
from tiledthresh.source import Dependencies


def is_scale_given(reading: Reading) -> bool:
    """Whether the user gave `--scale` or `--offset`."""
    return reading.scale is not None or reading.offset is not None


def rescaled(bands: Bands, dataset: Dataset, reading: Reading, physical: bool) -> Bands:
    """Apply the user's scale and offset in place of the file's, or else the file's if `physical` values are needed."""
    if is_scale_given(reading):
        if isinstance(dataset.model, Scaled):  # the user's take its place, so they start from the stored values
            assert isinstance(bands.raster, DecodedRaster)
            bands = Bands.of(replace(dataset, raster=bands.raster.stored, model=None), reading.nodata)
        scales = [(1 if reading.scale is None else reading.scale, reading.offset or 0)] * len(bands.names)
    elif physical and len(dataset.scales) == len(bands.names):
        scales = list(dataset.scales)
    else:
        return bands
    raster = Rescaled(bands.raster, [Scaled(*each) for each in scales])
    return replace(bands, raster=raster, limits=nominal_limits(raster.dtype), dtype=raster.dtype)


def scale_warnings(used: Sequence[Dataset], reading: Reading, physical: bool) -> Iterator[str]:
    """Yield warnings where the values may not be in the units that the user has in mind."""
    for dataset in used:
        if is_scale_given(reading) and isinstance(dataset.model, Scaled):
            yield from _replacement_warning(dataset.name, dataset.model, reading)
        if not dataset.scales:
            continue
        scale, offset = next(each for each in dataset.scales if each != (1, 0))
        declared = f"{dataset.name}: its scale of {scale:g} and offset of {offset:g} are not applied"
        if not (is_scale_given(reading) or physical):
            yield f"{declared}; thresholds are in stored values, unless you pass --scale and --offset"
        elif is_scale_given(reading) and (
            (reading.scale is None and scale != 1) or (reading.offset is None and offset)
        ):
            yield f"{declared}: either of --scale and --offset replaces both"
    bare = [each.name for each in used if not each.scales and each.model is None and each.raster.dtype.kind != "f"]
    if physical and not is_scale_given(reading) and bare and any(each.scales or each.model for each in used):
        yield f"{bare[0]}: it declares no scale or offset, unlike the other band, so their units may differ"


def _replacement_warning(name: str, own: Scaled, reading: Reading) -> Iterator[str]:
    """Yield a warning if the user's scale and offset differ from those that would have been applied."""
    scale, offset = 1 if reading.scale is None else reading.scale, reading.offset or 0
    if not np.allclose((scale, offset), (own.scale, own.offset), rtol=1e-6, atol=0):
        both = ", as either of --scale and --offset replaces both" if None in (reading.scale, reading.offset) else ""
        yield (
            f"{name}: its stored values get a scale of {scale:g} and an offset of {offset:g} in place of its own "
            f"{own.scale:g} and {own.offset:g}{both}"
        )


class Rescaled(Raster):
    """A raster in which each band is multiplied by its scale, and its offset is added."""

    def __init__(self, raster: Raster, models: Sequence[Scaled]) -> None:
        self.raster, self.models = raster, models
        self.shape, self.dtype = raster.shape, models[0].dtype(raster.dtype)
        self.storage = replace(raster.storage, may_be_invalid=True, buffer=raster.storage.buffer + 3 * READ_BYTES)

    def dependencies(self, request: Request) -> Dependencies:
        return self.raster.dependencies(request)

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in self.raster.pieces(request):
            _, times, depths, _, _ = piece.values.shape
            t, z = range(piece.t, piece.t + times), range(piece.z, piece.z + depths)
            whole = request._replace(t=t, z=z, region=piece.region)
            for part in read_parts(whole, (1, 1, 1, 1, 1), self.dtype.itemsize):  # the values grow up to eightfold
                yield self._part(piece, whole, part)

    def _part(self, piece: Piece, whole: Request, part: Request) -> Piece:
        scaled = Piece(part.t.start, part.z.start, part.region, np.empty(part.shape, self.dtype))
        at = scaled.within(whole)
        for band, stored, out in zip(part.bands, piece.values[at], scaled.values, strict=True):
            out[...], _ = self.models[band](stored, None, (band,))
        return scaled._replace(valid=None if piece.valid is None else piece.valid[at])
