"""Numbers the objects in the order of their first pixels, without holding a table of them all.

A block lists its components in that order. A *stretch* is a series of them that start in one row and so get consecutive
ids, which means that only stretches need sorting. A component that touches a seam (a *piece*) is a stretch by itself,
and takes a new id only if its object starts in it.

With `--labels` nothing is joined. Each component is a stretch, and those with one value in one plane, or in one volume,
share a number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Block, Plane, Region, as_rows
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import Components, Runs, ranges
from tiledthresh.components.pieces import Pieces
from tiledthresh.components.seams import join
from tiledthresh.components.space import Space, X, Y
from tiledthresh.grid import Grid
from tiledthresh.kernels import objects as kernels
from tiledthresh.tables.mask import LARGEST_CLASS, classes


class BlockCorner(NamedTuple):
    """A block's first plane, row and column, which identify it."""

    plane: Plane
    y: int
    x: int

    @classmethod
    def of(cls, planes: Sequence[Plane], core: Region) -> "BlockCorner":
        return cls(planes[0], core.y0, core.x0)


class Stretches(NamedTuple):
    """The first id and the length of each stretch in a block."""

    ids: Array  # the first of each
    lengths: Array
    is_whole: Array | None = None  # in a label image: whether no other component has the same id

    def each_id(self) -> Array:
        return ranges(self.ids, self.lengths)


@dataclass(frozen=True, eq=False)
class BlockReport:
    """What the numbering pass learns from a block. `starts`, `lengths` and `is_piece` describe its stretches."""

    corner: BlockCorner
    starts: Array  # the index of its first pixel in the whole mask; in a label image, its plane and its value
    lengths: Array
    is_piece: Array
    pieces: list[Pieces]
    classes: Array  # whether each of 0 to 255 is the lowest byte of a class here
    largest_class: int

    @property
    def size(self) -> int:
        """The bytes that its arrays take."""
        return self.starts.nbytes + self.lengths.nbytes + sum(each.faces.nbytes for each in self.pieces)


class Numbering(NamedTuple):
    """The number of objects in the mask, and the ids in each block."""

    objects: int
    blocks: dict[BlockCorner, Stretches]


def components_of(block: Block, space: Space) -> Components:
    """Find the connected components of each class in a block."""
    return Components.of_runs(Runs.of_any(as_rows(classes(block))), block.planes, block.core, space)


def first_runs(found: Components) -> Array:
    """Return the index of each component's first run of pixels."""
    runs = np.empty(found.count, np.int64)
    kernels.first_runs(found.owners, runs)
    return runs


def plane_numbers(planes: Sequence[Plane], grid: Grid) -> Array:
    """Return each plane's index among all the planes of the grid."""
    return np.asarray(np.ravel_multi_index(tuple(np.transpose(planes)), grid.shape[:3]))


def report_block(space: Space, grid: Grid, block: Block) -> list[BlockReport]:
    """Divide a block's components into stretches. The report is in a list, since lists merge as statistics."""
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
    pieces = found.pieces(np.zeros(found.count, bool), ComponentFacts(minima={"start": starts}))
    own = found.runs.classes[runs]
    seen = np.bincount(own & 255, minlength=256) > 0
    lengths = np.diff(new, append=found.count).astype(np.int32)
    report = BlockReport(
        corner=BlockCorner.of(block.planes, core),
        starts=starts[new],
        lengths=lengths,
        is_piece=is_piece[new],
        pieces=pieces,
        classes=seen,
        largest_class=int(own.max(initial=0)),
    )
    return [report]


def assign_ids(reports: Sequence[BlockReport], space: Space) -> Numbering:
    """Give each stretch its first id: one more than the number of objects that start before its own object."""
    origins = _origins(reports, space)
    starts = np.concatenate([each.starts[origins[each.corner] == each.starts] for each in reports])
    lengths = np.concatenate([each.lengths[origins[each.corner] == each.starts] for each in reports])
    order = starts.argsort(kind="stable")
    starts, before = starts[order], np.concatenate([[0], lengths[order].cumsum()])
    blocks = {
        each.corner: Stretches(before[starts.searchsorted(origins.pop(each.corner))] + 1, each.lengths)
        for each in reports
    }
    return Numbering(int(before[-1]), blocks)


def report_labels(space: Space, grid: Grid, block: Block) -> list[BlockReport]:
    """Report each component of a label image by its value and its plane or, through z, its volume's first plane."""
    found = components_of(block, space)
    runs = first_runs(found)
    rows, values = np.searchsorted(found.runs.firsts, runs, side="right") - 1, found.runs.classes[runs]
    planes = plane_numbers(block.planes, grid)[rows // block.core.shape[0]]
    report = BlockReport(
        corner=BlockCorner.of(block.planes, block.core),
        starts=planes // (space.depth or 1) * (LARGEST_CLASS + 1) + values,
        lengths=np.ones(found.count, np.int32),
        is_piece=np.zeros(found.count, bool),
        pieces=[],
        classes=np.bincount(values & 255, minlength=256) > 0,
        largest_class=int(values.max(initial=0)),
    )
    return [report]


def assign_label_ids(reports: Sequence[BlockReport]) -> Numbering:
    """Number the objects of a label image from 1 without gaps, in the order of their planes and then their values."""
    keys, parts = np.unique(np.concatenate([each.starts for each in reports]), return_counts=True)
    blocks = {}
    for report in reports:
        index = keys.searchsorted(report.starts)
        blocks[report.corner] = Stretches(index + 1, report.lengths, is_whole=parts[index] == 1)
    return Numbering(keys.size, blocks)


def _origins(reports: Sequence[BlockReport], space: Space) -> dict[BlockCorner, Array]:
    """Return, for each stretch, the first pixel of the whole object that its first component belongs to."""
    origins = {each.corner: each.starts.copy() for each in reports}
    is_piece = {each.corner: each.is_piece for each in reports}
    for joined in join([pieces for each in reports for pieces in each.pieces], space):
        starts, done = joined.facts.minima["start"][joined.owners], 0
        for block in joined.blocks:
            corner = BlockCorner(block.plane, block.near[Y], block.near[X])
            origins[corner][is_piece[corner]] = starts[done : done + block.number]
            done += block.number
    return origins
