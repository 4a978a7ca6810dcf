"""The raster that turns the stored amplitudes of a Sentinel-1 GRD product into sigma nought, as linear power."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.read.radar.border_noise import FAINT_AMPLITUDE, MARGIN, NOISE_SHARE, RUN, in_faint_runs
from tiledthresh.read.radar.tables import Noise, RangeTable
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request

# -40 dB, which is 10 dB under the instrument's noise. Power that denoising takes below this is raised to it, so that
# calm water still has a value in dB.
LEAST_POWER = 1e-4
_BORDER_TILE = (128, 2048)  # searched at a time, which bounds the temporaries


@dataclass(frozen=True, eq=False)
class Measurement:
    """The stored amplitudes of one polarisation at one level, with their thermal noise."""

    amplitudes: Raster
    full_shape: tuple[int, int]  # of level 0, whose rows and columns the tables count
    noise: Handles[Noise | None] | None
    is_co_polarised: bool

    def positions(self, region: Region) -> tuple[Array, Array]:
        """Return the rows and the columns of level 0 at which the centres of a region's pixels lie."""
        down, across = np.divide(self.full_shape, self.amplitudes.shape[3:])
        rows, columns = np.arange(region.y0, region.y1), np.arange(region.x0, region.x1)
        return (rows + 0.5) * down - 0.5, (columns + 0.5) * across - 0.5

    def noise_in(self, region: Region) -> Array | None:
        """Return the power of the thermal noise, or None if it is not known or has been removed already."""
        noise = self.noise and self.noise.shared()
        return noise.at(*self.positions(region)) if noise else None

    def border_noise_in(self, region: Region) -> Array:
        """Return where a region has border noise."""
        height, width = self.amplitudes.shape[3:]
        tall, wide = (
            math.ceil(MARGIN * own / full) for own, full in zip((height, width), self.full_shape, strict=True)
        )
        sides = (Region(0, height, 0, wide), Region(0, height, width - wide, width))
        ends = (Region(0, tall, 0, width), Region(height - tall, height, 0, width))
        found = np.zeros(region.shape, bool)
        for margins, runs_down in ((sides, True), (ends, False)):
            for part in (margin.clipped(region) for margin in margins):
                for tile in part.tiles(*_BORDER_TILE) if min(part.shape) > 0 else ():
                    found[tile.within(region)] |= self._faint(tile, runs_down)
        return found

    def _faint(self, tile: Region, runs_down: bool) -> Array:
        """Return the pixels of a tile that are in faint runs, either down the columns or along the rows."""
        y, x = (RUN - 1, 0) if runs_down else (0, RUN - 1)
        height, width = self.amplitudes.shape[3:]
        around = Region(tile.y0 - y, tile.y1 + y, tile.x0 - x, tile.x1 + x).clipped(Region(0, height, 0, width))
        amplitudes = self.amplitudes.gather(Request(range(1), range(1), (0,), around, {})).values[0, 0, 0]
        least = np.full(around.shape, FAINT_AMPLITUDE**2 if self.is_co_polarised else 0, np.float32)
        if (noise := self.noise_in(around)) is not None:
            np.maximum(least, NOISE_SHARE * noise, out=least)
        faint = in_faint_runs(amplitudes, least) if runs_down else in_faint_runs(amplitudes.T, least.T).T
        return np.asarray(faint[tile.within(around)])


class SigmaNought(Raster):
    """(amplitude^2 - noise) / calibration^2, with NaN where the amplitude is 0 or `border` finds border noise."""

    def __init__(
        self, measurement: Measurement, calibration: Handles[RangeTable | None], border: Measurement | None
    ) -> None:
        self.measurement, self.calibration, self.border = measurement, calibration, border
        stored = measurement.amplitudes
        self.shape, self.dtype = stored.shape, np.dtype(np.float32)
        # A piece of 16-bit amplitudes is joined by up to four arrays of floats and two masks.
        piece_bytes = max(READ_BYTES, math.prod(stored.storage.unit) * stored.dtype.itemsize)
        buffer = stored.storage.buffer + 9 * piece_bytes + (6 * READ_BYTES if border else 0)
        self.storage = replace(stored.storage, buffer=buffer, may_be_invalid=True, slow_to_decode=True)

    def pieces(self, request: Request) -> Iterator[Piece]:
        for piece in self.measurement.amplitudes.pieces(request._replace(bands=(0,))):
            power = self._calibrated(piece.values[0, 0, 0], piece.region)
            yield Piece.flat(0, 0, piece.region, np.broadcast_to(power, (len(request.bands), *power.shape)))

    def _calibrated(self, amplitudes: Array, region: Region) -> Array:
        table = self.calibration.shared()
        assert table is not None
        power = np.square(amplitudes, dtype=np.float32)
        if (noise := self.measurement.noise_in(region)) is not None:
            power -= noise
        gain = table.at(*self.measurement.positions(region))
        power /= np.square(gain, out=gain)
        np.maximum(power, np.float32(LEAST_POWER), out=power)
        power[amplitudes == 0] = np.nan
        if self.border:
            power[self.border.border_noise_in(region)] = np.nan
        return np.asarray(power)
