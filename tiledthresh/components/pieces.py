"""The two messages of connected components: the `Pieces` that a block reports, and the `Verdicts` that it gets back.

A piece is the part of a component that lies in one block and touches a seam, which is a border with another block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tiledthresh.block import Array, Plane, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.space import SIDES, Box, Point, Side, X, Y
from tiledthresh.measure.merging import storable

DECIDED = -1  # stands for the number of a piece, where the block has decided the component itself
# A stretch of pixels of one component along one side of a block.
FACE_RUN = np.dtype(
    [
        ("side", "u1"),  # an index into SIDES
        ("start", "<i8"),  # a position on the seam's Surface
        ("length", "<i4"),
        ("class", "u1"),
        ("piece", "<i4"),
    ]
)
# The same, for label images with more than 254 classes.
WIDE_FACE_RUN = np.dtype([(name, "<u4" if name == "class" else FACE_RUN[name]) for name in FACE_RUN.names or ()])


@storable
@dataclass(frozen=True, eq=False)
class Pieces:
    """A block's undecided components that touch a seam, numbered from 0 in the order of their first pixels."""

    plane: Plane  # the block's first
    near: Point  # the corners of the block's Box
    far: Point
    number: int  # how many pieces there are
    facts: ComponentFacts
    faces: Array  # of FACE_RUN: all that lies along the seams, decided or not

    @property
    def box(self) -> Box:
        return Box(self.near, self.far)

    def face(self, side: Side) -> Array:
        """Return the runs that lie along one side of the block."""
        return self.faces[self.faces["side"] == SIDES.index(side)]


def face_runs(side: Side, starts: Array, lengths: Array, classes: Array, pieces: Array) -> Array:
    """Return stretches along one side, given in order, as FACE_RUN records. Those that continue each other merge."""
    is_new = np.ones(starts.size, bool)
    is_new[1:] = (np.diff(starts) != lengths[:-1]) | (np.diff(classes) != 0) | (np.diff(pieces) != 0)
    new = np.flatnonzero(is_new)
    runs = np.empty(new.size, FACE_RUN if classes.itemsize == 1 else WIDE_FACE_RUN)
    runs["side"], runs["start"], runs["length"] = SIDES.index(side), starts[new], np.add.reduceat(lengths, new)
    runs["class"], runs["piece"] = classes[new], pieces[new]
    return runs


def all_faces(faces: Sequence[Array]) -> Array:
    """Return the runs of several faces as one array."""
    return np.concatenate(faces, dtype=faces[0].dtype) if faces else np.empty(0, FACE_RUN)


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What was decided for each piece, such as whether to drop it, kept by its block's first plane, row and column."""

    blocks: dict[Plane, dict[int, dict[int, Array]]] = field(default_factory=dict)

    def add(self, pieces: Pieces, values: Array) -> None:
        """Record a value for each of one block's pieces."""
        if pieces.number:
            self.blocks.setdefault(pieces.plane, {}).setdefault(pieces.near[Y], {})[pieces.near[X]] = values

    def of(self, plane: Plane, box: Box) -> Array:
        """Return the values for the pieces of one block."""
        return self.blocks[plane][box.near[Y]][box.near[X]]

    def within(self, planes: Sequence[Plane], region: Region) -> "Verdicts":
        """Return only the verdicts of the blocks that start in these planes and this region."""

        def own(rows: dict[int, dict[int, Array]]) -> dict[int, dict[int, Array]]:
            return {
                y: {x: values for x, values in row.items() if region.x0 <= x < region.x1}
                for y, row in rows.items()
                if region.y0 <= y < region.y1
            }

        return Verdicts({plane: own(self.blocks[plane]) for plane in planes if plane in self.blocks})
