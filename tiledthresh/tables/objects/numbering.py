"""Ids in the order of first pixels, without a table of all the objects.

A block's components come in the order of their first pixels. A *stretch* of them starts in one row and has consecutive
ids, so only stretches are sorted. A piece is a stretch of its own, and takes an id only if it starts its object.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledthresh.block import NODATA, Array, Block, Plane, Region, as_rows
from tiledthresh.components.facts import Facts
from tiledthresh.components.in_block import Components, Runs, ranges
from tiledthresh.components.pieces import Pieces
from tiledthresh.components.seams import join
from tiledthresh.components.space import Space, X, Y
from tiledthresh.grid import Grid
from tiledthresh.kernels import objects as kernels
from tiledthresh.tables.mask import classes


class Place(NamedTuple):
    """A block's first plane, row and column."""

    plane: Plane
    y: int
    x: int

    @classmethod
    def of(cls, planes: Sequence[Plane], core: Region) -> "Place":
        return cls(planes[0], core.y0, core.x0)


class Stretches(NamedTuple):
    ids: Array  # the first of each
    lengths: Array

    def each_id(self) -> Array:
        return ranges(self.ids, self.lengths)


@dataclass(frozen=True, eq=False)
class Census:
    """What a block reports. The arrays have a value for each stretch."""

    place: Place
    starts: Array  # the index of its first pixel in the whole mask
    lengths: Array
    is_piece: Array
    pieces: list[Pieces]
    classes: Array  # whether each of 0 to 255 is the lowest byte of a class here
    largest_class: int

    @property
    def size(self) -> int:
        """In bytes."""
        return self.starts.nbytes + self.lengths.nbytes + sum(each.faces.nbytes for each in self.pieces)


class Numbering(NamedTuple):
    objects: int
    blocks: dict[Place, Stretches]


def components_of(block: Block, space: Space) -> Components:
    labels = classes(block)
    if labels.dtype == np.uint8 and labels.max() < NODATA:
        return Components.of(labels, block.planes, block.core, space)
    return Components.of_runs(Runs.of_any(as_rows(labels)), block.planes, block.core, space)


def first_runs(found: Components) -> Array:
    runs = np.empty(found.count, np.int64)
    kernels.first_runs(found.owners, runs)
    return runs


def plane_numbers(planes: Sequence[Plane], grid: Grid) -> Array:
    return np.asarray(np.ravel_multi_index(tuple(np.transpose(planes)), grid.shape[:3]))


def census(space: Space, grid: Grid, block: Block) -> list[Census]:
    found, core = components_of(block, space), block.core
    runs, is_piece = first_runs(found), found.at_seam()
    rows = np.searchsorted(found.runs.firsts, runs, side="right") - 1
    plane, y = np.divmod(rows, core.shape[0])
    height, width = grid.whole.shape
    starts = (plane_numbers(block.planes, grid)[plane] * height + y + core.y0) * width
    starts += found.runs.spans[runs, 0] + core.x0
    is_new = is_piece | (np.diff(plane if core.shape[1] == width else rows, prepend=-1) != 0)
    is_new[1:] |= is_piece[:-1]
    new = np.flatnonzero(is_new)
    pieces = found.pieces(np.zeros(found.count, bool), Facts(minima={"start": starts}))
    own = found.runs.classes[runs]
    seen = np.bincount(own & 255, minlength=256) > 0
    lengths = np.diff(new, append=found.count).astype(np.int32)
    return [
        Census(Place.of(block.planes, core), starts[new], lengths, is_piece[new], pieces, seen, int(own.max(initial=0)))
    ]


def numbered(reports: Sequence[Census], space: Space) -> Numbering:
    """Each stretch's id is one more than the number of objects that start before its own does."""
    origins = _origins(reports, space)
    starts = np.concatenate([each.starts[origins[each.place] == each.starts] for each in reports])
    lengths = np.concatenate([each.lengths[origins[each.place] == each.starts] for each in reports])
    order = starts.argsort(kind="stable")
    starts, before = starts[order], np.concatenate([[0], lengths[order].cumsum()])
    blocks = {
        each.place: Stretches(before[starts.searchsorted(origins.pop(each.place))] + 1, each.lengths)
        for each in reports
    }
    return Numbering(int(before[-1]), blocks)


def _origins(reports: Sequence[Census], space: Space) -> dict[Place, Array]:
    """For each stretch, the first pixel of the whole object that it begins with."""
    origins = {each.place: each.starts.copy() for each in reports}
    is_piece = {each.place: each.is_piece for each in reports}
    for joined in join([pieces for each in reports for pieces in each.pieces], space):
        starts, done = joined.facts.minima["start"][joined.owners], 0
        for block in joined.blocks:
            place = Place(block.plane, block.near[Y], block.near[X])
            origins[place][is_piece[place]] = starts[done : done + block.number]
            done += block.number
    return origins
