"""Scratch files that keep every pixel uncompressed, after the channel and the filters."""

import math
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import IO, Any, NamedTuple

import numpy as np

from tiledthresh.block import Array, Block, Pixels, Plane, Region
from tiledthresh.errors import RunError, cause
from tiledthresh.graph.blocks import Blocks
from tiledthresh.grid import Grid
from tiledthresh.source import Dependencies, Storage
from tiledthresh.storage import Local


@dataclass(frozen=True)
class Cut:
    """An axis of `size`, cut into `count` pieces of `step`. The last piece runs to the end."""

    size: int
    step: int
    count: int

    def pieces(self, start: int, stop: int) -> Iterator[range]:
        """Yield the whole pieces that the indices from `start` up to `stop` touch."""
        last = self.count - 1
        for index in range(min(start // self.step, last), min((stop - 1) // self.step, last) + 1):
            yield range(index * self.step, self.size if index == last else (index + 1) * self.step)


def cuts_of(grid: Grid, blocks: Blocks) -> tuple[Cut, ...]:
    """Return how the blocks cut the image along t, c, z, y and x."""
    planes = (Cut(size, step, -(-size // step)) for size, step in zip(grid.shape, blocks.depth, strict=False))
    return *planes, *(Cut(cuts[-1], cuts[1], len(cuts) - 1) for cuts in (blocks.rows, blocks.columns))


def lost(folder: Local, error: Exception) -> RunError:
    """Return the error for a scratch file that cannot be read back."""
    return RunError(f"a scratch file in {folder} was lost: {cause(error)}; run again with --resume")


class _PlaneRun(NamedTuple):
    """Planes that follow each other both in a file and among those asked for."""

    stored: int
    asked: int
    length: int


@dataclass(frozen=True)
class RawFiles:
    """One file for each block that was saved. Any region can be read back.

    A file holds its values in columns that are `width` pixels wide, each with all its planes, so that a block of that
    width is one run of bytes. The validity follows in the same order, but only if some pixel is invalid.
    """

    folder: Local
    dtype: np.dtype[Any]
    storage: Storage
    cuts: tuple[Cut, ...]
    width: int

    def _key(self, plane: Plane, core: Region) -> str:
        return f"{'-'.join(map(str, plane))}/{core.y0}-{core.x0}"

    def save(self, block: Block) -> None:
        parts = [part.within(block.region) for part in block.core.tiles(block.core.y1, self.width)]
        arrays = [block.values] if block.valid is None else [block.values, block.valid]
        self.folder.write(
            self._key(block.planes[0], block.core),
            *(np.ascontiguousarray(each[:, *at]).data for each in arrays for at in parts),
        )

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return {}

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, object]) -> Pixels:
        try:
            return self._read(planes, region)
        except (OSError, EOFError) as error:
            raise lost(self.folder, error) from error

    def _read(self, planes: Sequence[Plane], region: Region) -> Pixels:
        values, valid = np.empty((len(planes), *region.shape), self.dtype), None
        spans = zip(self.cuts, planes[0], planes[-1], strict=False)
        for t, c, z in product(*(cut.pieces(first, last + 1) for cut, first, last in spans)):
            runs, depth = _runs(planes, t, c, z), len(t) * len(c) * len(z)
            for y, x in product(self.cuts[3].pieces(region.y0, region.y1), self.cuts[4].pieces(region.x0, region.x1)):
                core = Region(y.start, y.stop, x.start, x.stop)
                with (self.folder / self._key((t[0], c[0], z[0]), core)).open() as file:
                    stored = _Stored(file, core, depth, self.width)
                    stored.fill(0, runs, values, region)
                    if os.fstat(file.fileno()).st_size > (end := depth * core.area * self.dtype.itemsize):
                        valid = np.ones(values.shape, bool) if valid is None else valid
                        stored.fill(end, runs, valid, region)
        return Pixels(values, None if valid is None or valid.all() else valid)


def _runs(planes: Sequence[Plane], times: range, channels: range, depths: range) -> list[_PlaneRun]:
    """Return where the wanted planes lie in the file that holds these times, channels and depths."""
    runs: list[_PlaneRun] = []
    for asked, (t, c, z) in enumerate(planes):
        if t in times and c in channels and z in depths:
            stored = ((t - times.start) * len(channels) + c - channels.start) * len(depths) + z - depths.start
            if runs and stored - runs[-1].stored == asked - runs[-1].asked == runs[-1].length:
                runs[-1] = runs[-1]._replace(length=runs[-1].length + 1)
            else:
                runs.append(_PlaneRun(stored, asked, 1))
    return runs


@dataclass(frozen=True)
class _Stored:
    """An open scratch file."""

    file: IO[bytes]
    core: Region
    depth: int
    width: int

    def fill(self, start: int, runs: list[_PlaneRun], out: Array, region: Region) -> None:
        """Copy into `out` what the array at byte `start` holds of `region`."""
        core = self.core
        for part in core.clipped(region).tiles(core.y1, self.width):
            left = part.x0 - part.x0 % self.width
            column = Region(core.y0, core.y1, left, left + self.width).clipped(core)
            for run in runs:
                taken = column if run.length > 1 else column._replace(y0=part.y0, y1=part.y1)
                target = out[run.asked : run.asked + run.length, *part.within(region)]
                direct = taken == part and target.flags.c_contiguous
                rows = target if direct else np.empty((run.length, *taken.shape), out.dtype)
                before = math.prod((column.x0 - core.x0, core.shape[0], self.depth)) + run.stored * column.area
                self.file.seek(start + (before + (taken.y0 - core.y0) * column.shape[1]) * out.itemsize)
                if self.file.readinto(rows) != rows.nbytes:  # type: ignore[attr-defined]
                    raise EOFError("it is cut short")
                if not direct:
                    target[:] = rows[:, *part.within(taken)]
