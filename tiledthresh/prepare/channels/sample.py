"""The sample that a fitted channel learns from: a lattice of square patches.

The lattice depends only on the image's size, so the fit is the same for any blocks and workers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, cast

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.prepare.channels.formulas import Channel, Fit, Fitted, Operand
from tiledthresh.read.rasters.raster import Raster, Request
from tiledthresh.source import Dependencies, Given

PATCH = 128
LATTICE = 16  # patches a side; an image of up to 2048 x 2048 pixels is taken whole
PLANES = 4  # at most, along each of t and z
SAMPLE_BYTES = 2**26  # the most that is kept of all the bands together
_WIDE = 2048  # stored units wider than this are read once for a whole row of patches


class PatchRow(NamedTuple):
    """A row of patches on one t and z."""

    t: int
    z: int
    patches: tuple[Region, ...]


def _spread(size: int, count: int) -> list[int]:
    """Return the middles of `count` equal parts of an axis, or every index if there are no more than that."""
    return sorted({(2 * part + 1) * size // (2 * count) for part in range(count)})


@dataclass(frozen=True, eq=False)
class Sampler:
    """Reads the sample of a raster, and fits channels to it."""

    raster: Raster
    channels: tuple[Channel, ...]

    @property
    def operands(self) -> list[Operand]:
        """What has to be fitted: channels themselves, or those that an expression uses."""
        return [operand for channel in self.channels for operand in channel.to_fit]

    @property
    def fitted(self) -> list[Fitted]:
        return [cast(Fitted, operand.channel) for operand in self.operands]

    @property
    def bands(self) -> tuple[int, ...]:
        return tuple(sorted({band for channel in self.fitted for band in channel.bands}))

    @property
    def _pixel_bytes(self) -> int:
        """The size of a sampled pixel. An expression counts as one operand, which so has the sample it has alone."""

        def size(operand: Operand) -> int:
            return len(operand.channel.bands) * (operand.stored or self.raster.dtype).itemsize

        return sum(max(map(size, channel.to_fit), default=0) for channel in self.channels)

    def rows_of_patches(self) -> list[PatchRow]:
        """Return the rows of patches that make up the sample."""
        times, _, depths, height, width = self.raster.shape
        planes = list(product(_spread(times, PLANES), _spread(depths, PLANES)))
        line_bytes = LATTICE * PATCH**2 * self._pixel_bytes
        count = max(min(LATTICE, SAMPLE_BYTES // line_bytes) // len(planes), 1)
        rows, columns = _spread(-(-height // PATCH), count), _spread(-(-width // PATCH), LATTICE)

        def patch(row: int, column: int) -> Region:
            y, x = row * PATCH, column * PATCH
            return Region(y, min(y + PATCH, height), x, min(x + PATCH, width))

        return [PatchRow(t, z, tuple(patch(row, column) for column in columns)) for t, z in planes for row in rows]

    def _requests(self, line: PatchRow, given: Given) -> Iterator[tuple[Request, Sequence[Region]]]:
        """Yield what has to be read for a row of patches, each request with the patches that it holds."""
        storage, first, last = self.raster.storage, line.patches[0], line.patches[-1]
        together = storage.sequential or last.x1 <= _WIDE or (storage.unit[4] > _WIDE and not storage.is_callers_array)
        for patches in [line.patches] if together else [[each] for each in line.patches]:
            region = Region(first.y0, first.y1, patches[0].x0, patches[-1].x1)
            yield Request(range(line.t, line.t + 1), range(line.z, line.z + 1), self.bands, region, given), patches

    def dependencies(self, rows_of_patches: Sequence[PatchRow]) -> Dependencies:
        requests = (request for line in rows_of_patches for request, _ in self._requests(line, {}))
        return {key: graph for request in requests for key, graph in self.raster.dependencies(request).items()}

    def read(self, rows_of_patches: Sequence[PatchRow], given: Given) -> list[Array]:
        """Return each operand's valid pixels in these rows of patches, on the axes band, pixel."""
        values, valid = [], []
        for request, patches in (each for line in rows_of_patches for each in self._requests(line, given)):
            for own, present in self._patches(request, patches):
                values.append(own.reshape(len(own), -1))
                valid.append(present.reshape(len(own), -1))
        pixels, present = np.hstack(values), np.hstack(valid)
        return [each.in_own_type(self._own(each.channel, pixels, present)) for each in self.operands]

    def _patches(self, request: Request, patches: Sequence[Region]) -> list[tuple[Array, Array]]:
        """Return the values and the validity of each patch in a request."""
        shapes = [(len(request.bands), *patch.shape) for patch in patches]
        found = [(np.empty(shape, self.raster.dtype), np.ones(shape, bool)) for shape in shapes]
        for piece in self.raster.pieces(request):
            for patch, (values, valid) in zip(patches, found, strict=True):
                if min((part := patch.clipped(piece.region)).shape) > 0:
                    values[:, *part.within(patch)] = piece.values[:, 0, 0, *part.within(piece.region)]
                    if piece.valid is not None:
                        valid[:, *part.within(patch)] = piece.valid[:, 0, 0, *part.within(piece.region)]
        return found

    def _own(self, channel: Channel, values: Array, valid: Array) -> Array:
        """Return the bands that a channel uses, at the pixels where it is valid."""
        slots = [self.bands.index(band) for band in channel.bands]
        own = values[slots]
        kept = channel.valid(valid[slots]).reshape(-1) & np.isfinite(own).all(0)
        return own if kept.all() else own.compress(kept, axis=1)

    def first_rows(self) -> list[PatchRow]:
        """Return a few rows that may be enough for the fit, if any. Each patch may cost decoding a whole tile."""
        rows_of_patches, storage = self.rows_of_patches(), self.raster.storage
        hopeful = all(channel.may_fit_early for channel in self.fitted)
        large = len(rows_of_patches) == LATTICE and rows_of_patches[0].patches[-1].x1 > _WIDE
        return (
            rows_of_patches[4::8] if hopeful and large and not (storage.sequential or storage.is_callers_array) else []
        )

    def early_fits(self, *parts: list[Array]) -> tuple[Fit, ...] | None:
        """Return the fits from what `read` gave for those few rows, or None if they do not settle every fit."""
        settled = (
            channel.is_settled_by(np.hstack(samples), (LATTICE * PATCH) ** 2)
            for channel, *samples in zip(self.fitted, *parts, strict=True)
        )
        return self.fits(*parts) if all(settled) else None

    def fits(self, *parts: list[Array]) -> tuple[Fit, ...]:
        """Return each channel's fit, from what `read` gave for all the rows."""
        fits = (channel.fit(np.hstack(samples)) for channel, *samples in zip(self.fitted, *parts, strict=True))
        return tuple(channel.with_fits([next(fits) for _ in channel.to_fit]) for channel in self.channels)
