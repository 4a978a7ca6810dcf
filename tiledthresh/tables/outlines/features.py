"""Outlines on their way from the tasks to the file.

A task finishes the objects that lie inside its block. It hands over the pieces of the others as WKB in the mask's
pixels, and the writer joins and finishes those.
"""

import struct
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import shapely

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.tables.objects.batches import Batch, Found, Parts
from tiledthresh.tables.outlines import sections, shapes, trace
from tiledthresh.tables.outlines.coordinates import Place

WORK = trace.BYTES_PER_PIXEL + 16  # with the labels, and the polygons of a band
JOINING = 16  # the memory that joining and writing an outline takes, as a multiple of its pieces' WKB
_SHARE = 2**21  # bytes of pieces that are joined at a time
_HELD = 4  # the memory of a batch's parts, as a multiple of their bytes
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
            for polygons, owners, at_seam, is_cut in sections.bands(labels, values, found.block.core):
                inside = found.inside[owners] & ~is_cut
                ids.append(found.ids[np.unique(owners[inside])])
                data += _headed(self._finished(shapes.collected(polygons[inside], owners[inside])), z, _Kind.FINISHED)
                for kind, chosen in ((_Kind.AT_SEAM, ~inside & at_seam), (_Kind.APART, ~inside & ~at_seam)):
                    ids.append(found.ids[owners[chosen]])
                    data += _headed(shapely.to_wkb(polygons[chosen]), z, kind)
        return Parts(np.concatenate(ids), np.array(data, object))

    def features(self, batch: Batch) -> Features:
        """One for each object or, `through_z`, for each plane of it."""
        ids, data = batch.parts
        heads = _heads(data)
        keys = ids.astype(np.int64) * (int(heads["z"].max(initial=0)) + 1) + heads["z"]
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        outlines, is_whole = np.empty(firsts.size, object), heads["kind"] == _Kind.FINISHED
        outlines[numbers[is_whole]] = _bodies(data[is_whole])
        shares = np.bincount(numbers, _sizes(data) * ~is_whole).cumsum()[numbers] // _SHARE
        for share in np.unique(shares[~is_whole]):
            pieces = np.flatnonzero((shares == share) & ~is_whole)
            at_seam = heads["kind"][pieces] == _Kind.AT_SEAM
            whole = shapes.joined(shapely.from_wkb(_bodies(data[pieces])), numbers[pieces], at_seam)
            outlines[np.unique(numbers[pieces])] = self._finished(whole)
        chosen = np.searchsorted(batch.rows["id"], ids[firsts])
        rows = {name: column[chosen] for name, column in batch.rows.items()}
        if self.through_z:
            rows["z"] = heads["z"][firsts]
        return Features(rows, outlines.tolist())

    def _finished(self, outlines: Array) -> Array:
        if not outlines.size:
            return outlines
        return self.encode(self.place.moved(shapes.simplified(outlines, self.simplify), self.simplify > 0))


class Tally:
    """The memory that writing will take, from the parts so far: the largest batch, and the largest outline to join."""

    def __init__(self) -> None:
        self.batches: Counter[int] = Counter()
        self.outlines: Counter[tuple[int, int]] = Counter()  # by id and z; only those with a large share in a block
        self.largest = 0

    def __call__(self, batch: int, parts: Parts) -> int:
        heads, sizes = _heads(parts.data), _sizes(parts.data)
        self.batches[batch] += int(sizes.sum())
        is_piece = heads["kind"] != _Kind.FINISHED
        keys, numbers = np.unique(np.c_[parts.ids, heads["z"]][is_piece], axis=0, return_inverse=True)
        totals = np.bincount(numbers.ravel(), sizes[is_piece])
        for (number, z), total in zip(keys[totals > _SHARE / 64], totals[totals > _SHARE / 64], strict=True):
            self.outlines[number, z] += int(total)
            self.largest = max(self.largest, self.outlines[number, z])
        return _HELD * self.batches[batch] + (JOINING - _HELD) * self.largest


def class_name(number: int) -> str:
    """For QuPath."""
    return f"Class {number}"


def _headed(bodies: Array, z: int, kind: _Kind) -> list[bytes]:
    head = _HEAD.pack(z, kind)
    return [head + body for body in bodies]


def _heads(data: Array) -> Array:
    return np.frombuffer(b"".join([part[: _HEAD.size] for part in data]), _HEAD_FIELDS)


def _bodies(data: Array) -> Array:
    return np.array([part[_HEAD.size :] for part in data], object)


def _sizes(data: Array) -> Array:
    return np.fromiter(map(len, data), np.int64, data.size)
