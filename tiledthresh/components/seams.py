"""Joins the pieces of components that the blocks report into whole components, across the seams between blocks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from tiledthresh.block import Array, Plane
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.in_block import ranges
from tiledthresh.components.pieces import DECIDED, Pieces, Verdicts, all_faces
from tiledthresh.components.space import Side, Space, X, Y, Z
from tiledthresh.kernels import components as kernels


@dataclass(frozen=True, eq=False)
class Joined:
    """The whole components that pieces make up, without those that touch a component which a block had decided."""

    blocks: Sequence[Pieces]
    owners: Array  # for the pieces of each block in turn: the whole component, or DECIDED
    count: int
    facts: ComponentFacts

    def give(self, verdicts: Verdicts, values: Array, decided: int) -> None:
        """Add to `verdicts` each component's value for its pieces, and the value `decided` for all other pieces."""
        given = np.full(self.owners.size, decided, values.dtype)
        undecided = self.owners != DECIDED
        given[undecided] = values[self.owners[undecided]]
        for block, first in zip(self.blocks, _first_numbers(self.blocks), strict=True):
            verdicts.add(block, given[first : first + block.number])


def join(reports: Iterable[Pieces], space: Space) -> Iterator[Joined]:
    """Yield the whole components of each set of blocks that share their volumes. Reports may come in any order."""

    def first_volume(block: Pieces) -> Plane:
        t, c, z = block.plane
        return t, c, 0 if space.depth else z

    for _, blocks in groupby(sorted(reports, key=lambda block: (first_volume(block), block.near)), first_volume):
        yield _join_volume(list(blocks), space)


def _join_volume(blocks: Sequence[Pieces], space: Space) -> Joined:
    """Join the pieces of blocks that share their volumes, and merge their facts."""
    links = [_links(before, after, space, axis) for axis in (Z, Y, X) for before, after in _seams(blocks, space, axis)]
    owners = _owners(np.hstack(links), sum(block.number for block in blocks))
    undecided, count = owners != DECIDED, int(owners.max(initial=DECIDED)) + 1
    facts = ComponentFacts.concatenated([block.facts for block in blocks])[undecided].merged(owners[undecided], count)
    return Joined(blocks, owners=owners, count=count, facts=facts)


def _first_numbers(blocks: Sequence[Pieces]) -> list[int]:
    """Return the number of each block's first piece among those of all the blocks."""
    return list(np.cumsum([0, *(block.number for block in blocks[:-1])]))


def _seams(blocks: Sequence[Pieces], space: Space, axis: int) -> Iterator[tuple[Array, Array]]:
    """Yield the runs before and after each seam along an axis.

    A seam goes right across the image, so blocks that meet only at a corner are joined too.
    """
    far, near = Side(axis, is_far=True), Side(axis, is_far=False)
    ending: dict[int, list[tuple[Pieces, int]]] = {}
    starting: dict[int, list[tuple[Pieces, int]]] = {}
    for block, first in zip(blocks, _first_numbers(blocks), strict=True):
        ending.setdefault(block.far[axis], []).append((block, first))
        starting.setdefault(block.near[axis], []).append((block, first))
    for at, before in ending.items():
        if at < space.shape[axis]:
            yield _side_by_side(before, far), _side_by_side(starting[at], near)


def _side_by_side(blocks: Sequence[tuple[Pieces, int]], side: Side) -> Array:
    """Return one face of several blocks in order of position, with each block's pieces numbered from its first."""
    faces = []
    for block, first in blocks:
        faces.append(face := block.face(side))
        face["piece"][face["piece"] != DECIDED] += first
    runs = all_faces(faces)
    return runs.take(runs["start"].argsort(kind="stable"))


def _links(before: Array, after: Array, space: Space, axis: int) -> Array:
    """Return the pairs of pieces that meet across a seam, in two rows and without most repeats."""
    surface = space.surface(axis)
    shifts = [-surface.stride, 0, surface.stride] if space.reach and surface.lines > 1 else [0]
    pairs = np.hstack([_touching_pairs(before, after, shift, space.reach) for shift in shifts])
    pairs = pairs[:, (pairs != DECIDED).any(axis=0)]
    return np.asarray(pairs[:, np.diff(pairs, prepend=np.int32(DECIDED - 1)).any(axis=0)])


def _touching_pairs(before: Array, after: Array, shift: int, reach: int) -> Array:
    """Return the pieces of each two runs of one class that overlap, once those `before` are shifted and grown."""
    starts = before["start"] + shift
    firsts = np.searchsorted(after["start"] + after["length"], starts - reach, side="right")
    counts = np.searchsorted(after["start"], starts + before["length"] + reach) - firsts
    met = ranges(firsts, counts)
    alike = before["class"].repeat(counts) == after["class"][met]
    return np.array([before["piece"].repeat(counts)[alike], after["piece"][met][alike]])


def _owners(links: Array, count: int) -> Array:
    """Return each piece's whole component, or DECIDED, given the pairs of pieces that are linked.

    In the graph, node 0 stands for all that is decided, and the pieces follow it.
    """
    components = np.arange(count + 1, dtype=np.uint32)
    kernels.join_pairs(np.ascontiguousarray(links - DECIDED, np.int64), components)
    kernels.number_components(components)  # in the order of their first nodes
    return components[1:].astype(np.int32) + DECIDED
