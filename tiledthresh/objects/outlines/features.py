"""Outlines on their way from the tasks to the file.

A task finishes the objects that lie inside its block. It hands over the pieces of the others as WKB in the mask's
pixels, and the writer joins and finishes those.
"""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import shapely

from tiledthresh.block import Array, Region
from tiledthresh.components.facts import Columns
from tiledthresh.objects.outlines import shapes, trace
from tiledthresh.objects.outlines.places import Place
from tiledthresh.objects.stream import Batch, Found, Parts

WORK = trace.BYTES_PER_PIXEL + 16  # with the labels, and the polygons of an ordinary mask
_HEAD = struct.Struct("<iB")  # before each part
_HEAD_FIELDS = np.dtype([("z", "<i4"), ("kind", "u1")])


class _Kind(IntEnum):
    FINISHED = 0  # a whole outline, as the file wants it
    AT_SEAM = 1  # a polygon that may go on in the next block
    APART = 2  # one that does not, though its object may


class Features(NamedTuple):
    rows: Columns
    outlines: list[bytes]  # encoded, one for each row


@dataclass(frozen=True)
class Outliner:
    place: Place
    simplify: float
    through_z: bool
    encode: Callable[[Array], Array]  # from geometries to bytes

    def __call__(self, found: Found) -> Parts:
        ids, data = [np.empty(0, found.ids.dtype)], []
        for labels, values, (_, _, z) in zip(found.labels(), found.block.values, found.block.planes, strict=True):
            if not labels.any():
                continue
            polygons, owners = _traced(labels, values, found.block.core)
            inside, at_seam = found.inside[owners], _at_border(polygons, found.block.core)
            ids.append(found.ids[np.unique(owners[inside])])
            data += _headed(self._finished(shapes.collected(polygons[inside], owners[inside])), z, _Kind.FINISHED)
            for kind, chosen in ((_Kind.AT_SEAM, ~inside & at_seam), (_Kind.APART, ~inside & ~at_seam)):
                ids.append(found.ids[owners[chosen]])
                data += _headed(shapely.to_wkb(polygons[chosen]), z, kind)
        return Parts(np.concatenate(ids), np.array(data, object))

    def features(self, batch: Batch) -> Features:
        """One for each object or, `through_z`, for each plane of it."""
        ids, data = batch.parts
        heads = np.frombuffer(b"".join([part[: _HEAD.size] for part in data]), _HEAD_FIELDS)
        bodies = np.array([part[_HEAD.size :] for part in data], object)
        keys = ids.astype(np.int64) * (int(heads["z"].max(initial=0)) + 1) + heads["z"]
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        outlines, is_piece = bodies[firsts], heads["kind"] != _Kind.FINISHED
        if is_piece.any():
            at_seam = heads["kind"][is_piece] == _Kind.AT_SEAM
            whole = shapes.joined(shapely.from_wkb(bodies[is_piece]), numbers[is_piece], at_seam)
            outlines[np.unique(numbers[is_piece])] = self._finished(whole)
        chosen = np.searchsorted(batch.rows["id"], ids[firsts])
        rows = {name: column[chosen] for name, column in batch.rows.items()}
        if self.through_z:
            rows["z"] = heads["z"][firsts]
        return Features(rows, outlines.tolist())

    def _finished(self, outlines: Array) -> Array:
        if not outlines.size:
            return outlines
        return self.encode(self.place.moved(shapes.simplified(outlines, self.simplify), self.simplify > 0))


def class_name(number: int) -> str:
    """For QuPath."""
    return f"Class {number}"


def _headed(bodies: Array, z: int, kind: _Kind) -> list[bytes]:
    head = _HEAD.pack(z, kind)
    return [head + body for body in bodies]


def _at_border(polygons: Array, core: Region) -> Array:
    return np.asarray((shapely.bounds(polygons) == (core.x0, core.y0, core.x1, core.y1)).any(axis=1))


def _traced(labels: Array, values: Array, core: Region) -> tuple[Array, Array]:
    """The polygons of a section, and the component of each."""
    found = [trace.trace(layer, core) for layer in _layers(labels, values)]
    polygons, rows, columns = (np.concatenate(field) for field in zip(*found, strict=True))
    return polygons, labels[rows, columns] - 1


def _layers(labels: Array, values: Array) -> Iterator[Array]:
    """Boolean sections that share out the components, so that none holds two which lie side by side.

    Such two differ in class, and a scrambled class says which goes first. That makes at most a layer for each class,
    and few for a label image of thousands.
    """
    inside = labels > 0
    first, second = _side_by_side(labels, inside)
    if not first.size:
        yield inside
        return
    labels_at = labels.ravel()
    first_rank, second_rank = (values.ravel()[at].astype(np.uint32) * np.uint32(0x9E3779B1) for at in (first, second))
    leaders = labels_at[np.where(first_rank < second_rank, first, second)]
    followers = labels_at[np.where(first_rank < second_rank, second, first)]
    is_left = np.zeros(labels.max() + 1, bool)
    is_left[labels[inside]] = True
    while is_left.any():
        waits = np.zeros_like(is_left)
        waits[followers[is_left[leaders]]] = True
        yield (is_left & ~waits)[labels]
        is_left &= waits


def _side_by_side(labels: Array, inside: Array) -> tuple[Array, Array]:
    """The flat indices of each two pixels that share an edge and belong to different components."""
    width = labels.shape[1]
    above = np.flatnonzero((labels[:-1] != labels[1:]) & inside[:-1] & inside[1:])
    left = np.flatnonzero((labels[:, :-1] != labels[:, 1:]) & inside[:, :-1] & inside[:, 1:])
    left += left // max(width - 1, 1)
    return np.r_[above, left], np.r_[above + width, left + 1]
