"""Prepared pixels kept on disk between passes, so that the source is decoded once."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledthresh.block import Array, Pixels, Plane, Region, Section
from tiledthresh.errors import RunError, cause
from tiledthresh.location import Local
from tiledthresh.source import Feeds, Storage


@dataclass(frozen=True)
class Cut:
    """An axis in `count` pieces of `step`, the last of which runs to the end."""

    size: int
    step: int
    count: int

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        last = self.count - 1
        for index in range(min(start // self.step, last), min((stop - 1) // self.step, last) + 1):
            yield index * self.step, self.size if index == last else (index + 1) * self.step


@dataclass(frozen=True)
class Scratch:
    """A raw file for each block that was saved, whatever its shape.

    A file holds its values in columns `width` wide, so that a reader of that width takes one run of bytes
    from it. Validity follows in the same order, and only if some pixel is invalid.
    """

    folder: Local
    dtype: np.dtype[Any]
    storage: Storage
    rows: Cut
    columns: Cut
    width: int

    def _key(self, plane: Plane, core: Region) -> str:
        return f"{'-'.join(map(str, plane))}/{core.y0}-{core.x0}"

    def save(self, block: Section) -> None:
        parts = [part.within(block.region) for part in block.core.tiles(block.core.y1, self.width)]
        planes = [block.values] if block.valid is None else [block.values, block.valid]
        self.folder.write(
            self._key(block.plane, block.core),
            *(np.ascontiguousarray(each[at]) for each in planes for at in parts),
        )

    def feeds(self, planes: Sequence[Plane], region: Region) -> Feeds:
        return {}

    def read(self, planes: Sequence[Plane], region: Region, given: Mapping[Hashable, Any]) -> list[Pixels]:
        try:
            return [self._read(plane, region) for plane in planes]
        except (OSError, EOFError) as error:
            raise RunError(
                f"a scratch file in {self.folder} was lost: {cause(error)}; run again with --resume"
            ) from error

    def _read(self, plane: Plane, region: Region) -> Pixels:
        values, valid, size = np.empty(region.shape, self.dtype), None, self.dtype.itemsize
        for rows in self.rows.pieces(region.y0, region.y1):
            for columns in self.columns.pieces(region.x0, region.x1):
                core = Region(*rows, *columns)
                with (self.folder / self._key(plane, core)).open() as file:
                    _fill(file, 0, core, self.width, values, region)
                    if os.fstat(file.fileno()).st_size > core.area * size:
                        valid = np.ones(region.shape, bool) if valid is None else valid
                        _fill(file, core.area * size, core, self.width, valid, region)
        return Pixels(values, None if valid is None or valid.all() else valid)


def _fill(file: Any, start: int, core: Region, width: int, out: Array, region: Region) -> None:
    """Copy what a file holds of `region` into `out`."""
    for part in core.clipped(region).tiles(core.y1, width):
        left = part.x0 - part.x0 % width
        stored = Region(part.y0, part.y1, left, left + width).clipped(core)
        target = out[part.within(region)]
        rows = target if stored == part and target.flags.c_contiguous else np.empty(stored.shape, out.dtype)
        before = (stored.x0 - core.x0) * core.shape[0] + (stored.y0 - core.y0) * stored.shape[1]
        file.seek(start + before * out.itemsize)
        if file.readinto(rows) != rows.nbytes:
            raise EOFError("it is cut short")
        if rows is not target:
            target[:] = rows[part.within(stored)]
