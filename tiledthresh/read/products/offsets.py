"""Checking a catalogue's offset against the pixels, from which someone may already have taken it out.

An offset is there so that reflectances a little under 0 can be stored. Applied twice, it puts most land under 0 in
visible light, and water far under it. The check looks at a fixed sample of two fixed bands, so its result is the same
for every channel, level, region and block size, and it holds for all the bands.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.errors import TiledThreshError
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.products.product import Band, Calibration, open_product_band
from tiledthresh.read.rasters.colour import Scaled
from tiledthresh.read.rasters.decoded import DecodedRaster
from tiledthresh.read.rasters.raster import Request

DARK_WATER = 0.02  # in the infrared, land reflects more than this and clear water less
FAR_BELOW = 0.5  # of the offset: atmospheric correction does not overshoot by this much, but for stray pixels
STRAY_SHARE = 0.02  # the most of a scene that is taken for such pixels
WELL_BELOW = 0.25  # of the offset: even dark water is seldom this far under 0 in visible light

_VISIBLE = ("green", "red", "blue")  # in the order of preference
_INFRARED = ("swir16", "nir", "swir22")
_LEAST_SIDE = 128  # of an overview that is still a fair sample
_MOST_PIXELS = 2**20  # that are read whole. Of a larger image, `_WINDOWS` x `_WINDOWS` windows are read
_WINDOWS = 4
_WINDOW_SIDE = 64


class Sample(NamedTuple):
    """Valid pixels of one band, with the scale and offset applied."""

    name: str
    values: Array
    calibration: Calibration

    def share_under(self, limit: float) -> float:
        return float(np.mean(self.values < limit))


class Verdict(NamedTuple):
    """Whether the offset is wrong for the bands that have this `scale`, and what to tell the user."""

    is_wrong: bool = False
    scale: float | None = None
    warning: str = ""


@dataclass(frozen=True, eq=False)
class OffsetCheck:
    """The check of one item. It reads nothing until a band with a negative offset is opened."""

    bands: Sequence[Band]
    is_suspect: bool  # whether the catalogue is known to misstate the offset of such items

    def review(self, calibration: Calibration) -> tuple[Calibration, tuple[str, ...]]:
        """Return the calibration to use in place of a band's stated one, and any warning."""
        if calibration.offset >= 0 or calibration.scale != self._verdict.scale:
            return calibration, ()
        return calibration._replace(offset=0) if self._verdict.is_wrong else calibration, (self._verdict.warning,)

    @cached_property
    def _verdict(self) -> Verdict:
        return _judge(self._first_sample(_VISIBLE), self._first_sample(_INFRARED), self.is_suspect)

    def _first_sample(self, names: Sequence[str]) -> Sample | None:
        """Return a sample of the first of these bands that can be read and has a negative offset."""
        for name, band in itertools.product(names, self.bands):
            if name in map(str.casefold, band.names):
                try:
                    if sample := _sample(band, name):
                        return sample
                except (TiledThreshError, OSError):
                    continue  # it may not have been downloaded; if the channel uses it, that read will tell
        return None


def _judge(visible: Sample | None, infrared: Sample | None, is_suspect: bool) -> Verdict:
    samples = [each for each in (visible, infrared) if each]
    if not samples:
        return Verdict()
    worst = max(samples, key=lambda each: each.share_under(0))
    (scale, offset), negative = worst.calibration, worst.share_under(0)
    is_far_below = any(each.share_under(FAR_BELOW * each.calibration.offset) > STRAY_SHARE for each in samples)
    # Water can be negative in visible light, but then it is dark in the infrared too.
    negative_land = visible.share_under(0) - infrared.share_under(DARK_WATER) if visible and infrared else 0
    finding = f"the offset of {offset:g} makes {negative:.0%} of the scene's {worst.name} reflectances negative"
    if negative_land > 0.5 or (is_far_below and (negative > 0.5 or is_suspect)):
        advice = f"to apply it all the same, pass --scale {scale:g} --offset {offset:g}"
        return Verdict(True, scale, f"{finding}, so the pixels seem to have it already and it is not applied; {advice}")
    if visible and visible.share_under(WELL_BELOW * visible.calibration.offset) > 0.5:
        return Verdict(False, scale, f"{finding}; if the pixels have it already, pass --scale {scale:g} --offset 0")
    return Verdict()


def _sample(band: Band, name: str) -> Sample | None:
    """Return a sample from a small overview of a band, or None if it has no negative offset or no valid pixel."""
    dataset = open_product_band(band, 0)
    model = dataset.model
    if not (isinstance(model, Scaled) and model.offset < 0):
        return None
    if level := max((level for level, shape in enumerate(dataset.levels) if min(shape) >= _LEAST_SIDE), default=0):
        dataset = open_product_band(band, level)
    values = np.concatenate([_inner_values(dataset, model, window) for window in _windows(dataset.grid.whole)])
    return Sample(name, values, Calibration(model.scale, model.offset)) if values.size else None


def _windows(whole: Region) -> list[Region]:
    if whole.area <= _MOST_PIXELS:
        return [whole]
    rows, columns = (
        [
            (start, min(start + _WINDOW_SIDE, side))
            for start in range(side // (2 * _WINDOWS), side, -(-side // _WINDOWS))
        ]
        for side in whole.shape
    )
    return [Region(*down, *across) for down, across in itertools.product(rows, columns)]


def _inner_values(dataset: Dataset, model: Scaled, window: Region) -> Array:
    """Return a window's valid values, without those next to no-data, which an overview may have averaged with it."""
    raster = DecodedRaster(dataset.raster, model, dataset.nodata, None)
    values, valid = raster.gather(Request(t=range(1), z=range(1), bands=(0,), region=window, given={}))
    plane = values[0, 0, 0]
    usable = np.isfinite(plane) if valid is None else np.isfinite(plane) & valid[0, 0, 0]
    around = np.pad(usable, 1, constant_values=True)
    return np.asarray(plane[usable & around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:]])
