"""Finds the connected components within one block, and what they show to the blocks around it.

Components are made of runs of pixels, not of single pixels, since a mask has far fewer runs. The package's docstring
says how blocks are then joined.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledthresh.block import NODATA, Array, Plane, Region, as_rows
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.pieces import DECIDED, Pieces, Verdicts, all_faces, face_runs
from tiledthresh.components.space import Box, Side, Space, X, Y, Z
from tiledthresh.kernels import components as kernels

# For each value of a mask, the class of the run that it is in, or 0 if it is in none.
_OBJECTS = (np.arange(256) % NODATA).astype(np.uint8)
_HOLES = (_OBJECTS == 0).astype(np.uint8)
_EVERY_BYTE = np.arange(256, dtype=np.uint8)


class Runs(NamedTuple):
    """Stretches of one class along the rows of a block, whose planes lie one below the other."""

    firsts: Array  # each row's first run, and at the end the number of runs
    spans: Array  # each run's first column, and the one after its last
    classes: Array

    @classmethod
    def of(cls, rows: Array, holes: bool) -> "Runs":
        """Find the runs of a uint8 mask. Each is of one class from 1 to 254 or, for `holes`, of 0 and 255 together."""
        return cls._of_bytes(rows, _HOLES if holes else _OBJECTS)

    @classmethod
    def _of_bytes(cls, rows: Array, classes_of: Array) -> "Runs":
        firsts, cuts = np.zeros(len(rows) + 1, np.int64), np.empty(rows.shape[1] + 1, np.int32)
        room = rows.size // 16 + 1  # enough for all but noise
        while True:
            spans, classes = np.empty((room, 2), np.int32), np.empty(room, np.uint8)
            kernels.find_runs(rows, classes_of, firsts, cuts, spans, classes)
            if (count := int(firsts[-1])) <= room:
                return cls(firsts, spans[:count], classes[:count])
            room = count

    @classmethod
    def of_any(cls, rows: Array) -> "Runs":
        """Find the runs of every class above 0, in any integer type. uint8 is much the fastest."""
        if rows.dtype == np.uint8:
            return cls._of_bytes(rows, _EVERY_BYTE)
        is_cut = np.ones((len(rows), rows.shape[1] + 1), bool)
        np.not_equal(rows[:, 1:], rows[:, :-1], out=is_cut[:, 1:-1])
        is_object = rows != 0
        starts, lasts = np.flatnonzero(is_cut[:, :-1] & is_object), np.flatnonzero(is_cut[:, 1:] & is_object)
        spans = np.empty((starts.size, 2), np.int32)
        spans[:, 0], spans[:, 1] = starts % rows.shape[1], lasts % rows.shape[1] + 1
        return cls(starts.searchsorted(np.arange(len(rows) + 1) * rows.shape[1]), spans, rows.ravel()[starts])

    @property
    def rows(self) -> Array:
        """The row of each run."""
        return np.arange(self.firsts.size - 1, dtype=np.int32).repeat(np.diff(self.firsts))


class Contact(NamedTuple):
    """The runs that touch one side of a block, and the row of each."""

    runs: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class Components:
    """The connected components of one block, numbered from 0 in the order of their first pixels.

    Unless they say otherwise, the methods take and return arrays with a value for each component.
    """

    space: Space
    plane: Plane  # the block's first
    box: Box
    runs: Runs
    owners: Array  # the component of each run
    count: int

    @classmethod
    def of(cls, labels: Array, planes: Sequence[Plane], core: Region, space: Space) -> "Components":
        """Find the components of `labels`, a uint8 mask on the axes plane, y, x."""
        return cls.of_runs(Runs.of(as_rows(labels), space.holes), planes, core, space)

    @classmethod
    def of_runs(cls, runs: Runs, planes: Sequence[Plane], core: Region, space: Space) -> "Components":
        """Join the runs that touch into components."""
        box, owners = space.box(planes, core), np.arange(len(runs.spans), dtype=np.uint32)
        for rows, back in _neighbours(_row_numbers(runs, box), corners=not space.holes):
            kernels.join_rows(runs.firsts, runs.spans, runs.classes, rows.ravel(), back, space.reach, owners)
        return cls(space, planes[0], box, runs=runs, owners=owners, count=kernels.number_components(owners))

    def sizes(self) -> Array:
        """Return the number of pixels in each component."""
        sizes = np.zeros(self.count, np.int64)
        kernels.add_sizes(self.runs.spans, self.owners, sizes)
        return sizes

    def holding(self, labels: Array, label: int) -> Array:
        """Return whether each has a pixel at which `labels`, any uint8 array of the block's shape, is `label`."""
        flags = np.zeros(self.count, bool)
        kernels.flag_holders(as_rows(labels), label, self.runs.firsts, self.runs.spans, self.owners, flags)
        return flags

    def at_edge(self) -> Array:
        """Return whether each component touches the image's edge."""
        return self._touching(self.space.edges(self.box))

    def at_seam(self) -> Array:
        """Return whether each component touches another block."""
        return self._touching(self.space.seams(self.box))

    def pieces(self, decided: Array, facts: ComponentFacts) -> list[Pieces]:
        """Return the block's report of its undecided components, as a list of one; or of none if it has no seam."""
        seams = self.space.seams(self.box)
        if not seams:
            return []
        chosen = self._pieces(decided)
        numbers = np.full(self.count, DECIDED, np.int32)
        numbers[chosen] = np.arange(chosen.size)
        faces = all_faces([self._face(side, numbers) for side in seams])
        return [Pieces(self.plane, self.box.near, self.box.far, number=chosen.size, facts=facts[chosen], faces=faces)]

    def with_verdicts(self, values: Array, decided: Array, verdicts: Verdicts) -> Array:
        """Return a copy of `values` in which each piece has its verdict. `decided` must be as it was reported."""
        values, chosen = values.copy(), self._pieces(decided)
        if chosen.size:
            values[chosen] = verdicts.of(self.plane, self.box)
        return values

    def paint(self, out: Array, chosen: Array, values: Array | int) -> None:
        """Set the pixels of the chosen components in a C-contiguous array of the block's shape."""
        assert out.flags.c_contiguous
        values = np.full(self.count, values, out.dtype)
        kernels.paint_runs(as_rows(out), self.runs.firsts, self.runs.spans, self.owners, chosen, values)

    def _pieces(self, decided: Array) -> Array:
        """Return the numbers of the components that touch a seam and are not decided."""
        return np.flatnonzero(self.at_seam() & ~decided)

    def _touching(self, sides: Sequence[Side]) -> Array:
        flags = np.zeros(self.count, bool)
        for side in sides:
            flags[self.owners[self._contact(side).runs]] = True
        return flags

    def _contact(self, side: Side) -> Contact:
        """Return the runs that touch one side of the block."""
        firsts, spans = self.runs.firsts, self.runs.spans
        if side.axis != X:
            rows = _row_numbers(self.runs, self.box).take(-1 if side.is_far else 0, 1 + side.axis).ravel()
            counts = firsts[rows + 1] - firsts[rows]
            return Contact(ranges(firsts[rows], counts), rows.repeat(counts))
        rows = np.flatnonzero(firsts[1:] > firsts[:-1])
        runs = firsts[rows + 1] - 1 if side.is_far else firsts[rows]
        touches = spans[runs, 1] == self.box.shape[X] if side.is_far else spans[runs, 0] == 0
        return Contact(runs[touches], rows[touches])

    def _face(self, side: Side, numbers: Array) -> Array:
        """Return the runs along one side, as FACE_RUN records. `numbers` has each component's number as a piece."""
        contact, near, surface = self._contact(side), self.box.near, self.space.surface(side.axis)
        volume, z, y = np.unravel_index(contact.rows, _row_numbers(self.runs, self.box).shape)
        z, y = z + near[Z], y + near[Y]
        if side.axis == X:
            starts, lengths = surface.position(volume, z, y), np.ones(y.size, np.int32)
        else:
            x0, x1 = self.runs.spans[contact.runs].T
            starts, lengths = surface.position(volume, z if side.axis == Y else y, x0 + near[X]), x1 - x0
        return face_runs(side, starts, lengths, self.runs.classes[contact.runs], numbers[self.owners[contact.runs]])


def ranges(starts: Array, counts: Array) -> Array:
    """Return `counts[i]` consecutive numbers from each `starts[i]`, all in one array."""
    return np.arange(counts.sum()) + (starts + counts - counts.cumsum()).repeat(counts)


def _row_numbers(runs: Runs, box: Box) -> Array:
    """Return the number of each of the block's rows, in an array on the axes volume, z, y."""
    return np.arange(runs.firsts.size - 1).reshape(-1, box.shape[Z], box.shape[Y])


def _neighbours(rows: Array, corners: bool) -> Iterator[tuple[Array, int]]:
    """Yield, for each direction, the rows that have an earlier neighbour in it, and how many rows back that is."""
    height = rows.shape[-1]
    yield rows[:, :, 1:], 1
    yield rows[:, 1:, :], height
    if corners:
        yield rows[:, 1:, 1:], height + 1
        yield rows[:, 1:, :-1], height - 1
