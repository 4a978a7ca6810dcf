"""Scratch files that keep a bit or two of each pixel: enough to apply any threshold within a known range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tiledthresh.block import Array, Block, Pixels, Plane, Region, at_most
from tiledthresh.engine.scratch.raw import Cut, lost
from tiledthresh.graph.blocks import slab_of
from tiledthresh.kernels import clipping
from tiledthresh.kernels.compiler.bit_words import WORD
from tiledthresh.measure.groups import parts
from tiledthresh.source import Dependencies, Given, Storage
from tiledthresh.storage import Local

_HEAD = 7  # numbers: the region; how many planes, picked values and words of validity


@dataclass(frozen=True)
class Clip:
    """The range of values that are kept exactly: above `low` and up to `high`. Of any other, only its side is kept."""

    low: float
    high: float
    share: float = 0  # of the pixels, that is expected to lie between
    magnitudes: bool = False  # whether the values lose their signs first

    def ends(self, dtype: np.dtype[Any]) -> Array:
        """Return `low` and `high` in the pixels' type. An end beyond the type's range is moved into it."""
        info = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        least, most = (float(each) if dtype.kind == "f" else int(each) for each in (info.min, info.max))
        ends = [min(max(end, least), most) for end in (self.low, self.high)]
        return np.array([at_most(end, dtype) if dtype.kind == "f" else math.floor(end) for end in ends], dtype)

    def stand_ins(self, dtype: np.dtype[Any]) -> Array:
        """Return the two values that are read back for pixels below and above the range."""
        low, high = self.ends(dtype)
        if dtype.kind == "f":
            return np.array([low, np.nextafter(high, np.finfo(dtype).max)], dtype)
        return np.array([low, min(int(high) + 1, np.iinfo(dtype).max)], dtype)

    def pixel_bytes(self, dtype: np.dtype[Any]) -> float:
        """Return the expected size of a pixel on disk."""
        return 3 / 8 + self.share * dtype.itemsize


@dataclass(frozen=True)
class ClippedFiles:
    """Blocks of any shape can be saved, but only the blocks that `cuts` describes can be read.

    Each of those has a file or, if it was saved in pieces, a folder of files. A file holds a head, its list of planes,
    a bit for each pixel that is above the range, and perhaps a bit for each valid pixel. If any pixels lie within the
    range, a bit for each of those and their values follow.
    """

    folder: Local
    dtype: np.dtype[Any]
    storage: Storage
    cuts: tuple[Cut, ...]
    clip: Clip

    def save(self, block: Block) -> None:
        core = block.core
        for slab, own in parts(block, partial(slab_of, [cut.step for cut in self.cuts])):
            for rows in self.cuts[3].pieces(core.y0, core.y1):
                for columns in self.cuts[4].pieces(core.x0, core.x1):
                    whole, key = (
                        Region(rows.start, rows.stop, columns.start, columns.stop),
                        _name(slab, rows.start, columns.start),
                    )
                    if (region := whole.clipped(core)) != whole or len(own.planes) < self._depth(slab):
                        key = f"{key}/{_name(own.planes[0], region.y0, region.x0)}"
                    self.folder.write(key, *(each.data for each in self._packed(own, region) if each.size))

    def _depth(self, slab: Plane) -> int:
        """Return the number of planes in the slab that starts at this plane."""
        return math.prod(min(cut.step, cut.size - at) for cut, at in zip(self.cuts, slab, strict=False))

    def _packed(self, block: Block, region: Region) -> list[Array]:
        """Return the arrays that make up the file for a region of a block."""
        at = np.s_[:, *region.within(block.region)]
        values = _in_words(np.abs(block.values[at]) if self.clip.magnitudes else block.values[at])
        over, between = np.empty((2, values.size // WORD), np.uint64)
        picked = np.empty(values.size if self.clip.low < self.clip.high else 0, self.dtype)
        count = clipping.pack(values, self.clip.ends(self.dtype), over, between, picked)
        valid = over[:0] if block.valid is None else np.packbits(_in_words(block.valid[at])).view(np.uint64)
        head = np.array([*region, len(block.planes), count, valid.size], np.int64)
        return [head, np.array(block.planes, np.int64), over, valid, *((between, picked[:count]) if count else ())]

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return {}

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        place = self.folder / _name(planes[0], region.y0, region.x0)
        try:
            pieces = [self._unpacked(file.read()) for file in [place / name for name in place.children()] or [place]]
            if sum(each.values.size for each in pieces) != len(planes) * region.area:
                raise ValueError("a part of a block is missing")
        except (OSError, ValueError) as error:
            raise lost(self.folder, error) from error
        return Pixels(pieces[0].values, pieces[0].valid) if len(pieces) == 1 else _joined(pieces, planes, region)

    def _unpacked(self, data: bytes) -> Block:
        offset = 0

        def take(dtype: type | np.dtype[Any], count: int) -> Array:
            nonlocal offset
            taken = np.frombuffer(data, dtype, count, offset)
            offset += taken.nbytes
            return taken

        *ends, depth, count, valid_words = take(np.int64, _HEAD).tolist()
        region, planes = Region(*ends), [(t, c, z) for t, c, z in take(np.int64, 3 * depth).reshape(-1, 3).tolist()]
        shape, size = (depth, *region.shape), depth * region.area
        over, bits = take(np.uint64, -(-size // WORD)), take(np.uint8, 8 * valid_words)
        between, values = take(np.uint64, over.size if count else 0), np.empty(over.size * WORD, self.dtype)
        clipping.unpack(over, between, take(self.dtype, count), self.clip.stand_ins(self.dtype), values)
        valid = np.unpackbits(bits, count=size).view(bool).reshape(shape) if valid_words else None
        return Block(
            values[:size].reshape(shape), None if valid is None or valid.all() else valid, planes, region, region
        )


def _name(plane: Plane, y: int, x: int) -> str:
    return "-".join(map(str, (*plane, y, x)))


def _in_words(values: Array) -> Array:
    """Return the values in one row, padded to a multiple of 64."""
    return np.pad(values.ravel(), (0, short)) if (short := -values.size % WORD) else values.ravel()


def _joined(pieces: Sequence[Block], planes: Sequence[Plane], region: Region) -> Pixels:
    """Put the pieces of a block together."""
    values = np.empty((len(planes), *region.shape), pieces[0].values.dtype)
    valid = np.ones(values.shape, bool) if any(each.valid is not None for each in pieces) else None
    places = {plane: index for index, plane in enumerate(planes)}
    for piece in pieces:
        at = [places[plane] for plane in piece.planes], *piece.region.within(region)
        values[at] = piece.values
        if valid is not None and piece.valid is not None:
            valid[at] = piece.valid
    return Pixels(values, valid)
