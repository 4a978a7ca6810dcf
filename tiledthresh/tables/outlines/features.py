"""Makes each object's outline, partly in the tasks and partly in the writer.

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
from tiledthresh.tables.outlines import sections, shapes, trace
from tiledthresh.tables.outlines.coordinates import Placement
from tiledthresh.tables.table_writer import Fragments, NumberedBlock, RowGroup

WORK = trace.BYTES_PER_PIXEL + 16  # with the labels, and the polygons of a band
JOINING = 16  # the memory that joining and writing an outline takes, as a multiple of its pieces' WKB
_SHARE = 2**21  # bytes of pieces that are joined at a time
_HELD = 4  # the memory of a row group's fragments, as a multiple of their bytes
_HEADER = struct.Struct("<iB")  # before each fragment: its z and its kind
_HEADER_FIELDS = np.dtype([("z", "<i4"), ("kind", "u1")])


class _FragmentKind(IntEnum):
    FINISHED = 0  # a whole outline, as the file wants it
    AT_SEAM = 1  # a polygon that may go on in the next block
    APART = 2  # one that does not, though its object may


class Features(NamedTuple):
    """Rows of the table, each with its outline."""

    rows: Columns
    outlines: list[bytes]  # encoded, one for each row


@dataclass(frozen=True)
class Outliner:
    """Traces a block's objects when it is called in a task, and joins the fragments in `features`."""

    place: Placement
    simplify: float
    through_z: bool
    encode: Callable[[Array], Array]  # from geometries to bytes

    def __call__(self, found: NumberedBlock) -> Fragments:
        ids, data = [np.empty(0, found.ids.dtype)], []
        for labels, values, (_, _, z) in zip(found.labels(), found.block.values, found.block.planes, strict=True):
            for polygons, owners, at_seam, is_cut in sections.bands(labels, values, found.block.core):
                inside = found.inside[owners] & ~is_cut
                ids.append(found.ids[np.unique(owners[inside])])
                data += _with_headers(
                    self._finished(shapes.collect_outlines(polygons[inside], owners[inside])), z, _FragmentKind.FINISHED
                )
                for kind, chosen in (
                    (_FragmentKind.AT_SEAM, ~inside & at_seam),
                    (_FragmentKind.APART, ~inside & ~at_seam),
                ):
                    ids.append(found.ids[owners[chosen]])
                    data += _with_headers(shapely.to_wkb(polygons[chosen]), z, kind)
        return Fragments(np.concatenate(ids), np.array(data, object))

    def features(self, row_group: RowGroup) -> Features:
        """Return a feature for each object or, with `through_z`, for each plane of each object."""
        ids, data = row_group.fragments
        headers = _headers(data)
        keys = ids.astype(np.int64) * (int(headers["z"].max(initial=0)) + 1) + headers["z"]
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        outlines, is_whole = np.empty(firsts.size, object), headers["kind"] == _FragmentKind.FINISHED
        outlines[numbers[is_whole]] = _bodies(data[is_whole])
        shares = np.bincount(numbers, _sizes(data) * ~is_whole).cumsum()[numbers] // _SHARE
        for share in np.unique(shares[~is_whole]):
            pieces = np.flatnonzero((shares == share) & ~is_whole)
            at_seam = headers["kind"][pieces] == _FragmentKind.AT_SEAM
            whole = shapes.join_outlines(shapely.from_wkb(_bodies(data[pieces])), numbers[pieces], at_seam)
            outlines[np.unique(numbers[pieces])] = self._finished(whole)
        chosen = np.searchsorted(row_group.ids, ids[firsts])
        rows = {name: column[chosen] for name, column in row_group.rows.items()}
        if self.through_z:
            rows["z"] = headers["z"][firsts]
        return Features(rows, outlines.tolist())

    def _finished(self, outlines: Array) -> Array:
        """Simplify whole outlines, convert their coordinates, and encode them for the file."""
        if not outlines.size:
            return outlines
        return self.encode(self.place.transform(shapes.simplify_outlines(outlines, self.simplify), self.simplify > 0))


class MemoryEstimate:
    """Estimates the memory that writing will take, from the largest row group and outline seen so far."""

    def __init__(self) -> None:
        self.row_groups: Counter[int] = Counter()
        self.outlines: Counter[tuple[int, int]] = Counter()  # by id and z; only those with a large share in a block
        self.largest = 0

    def __call__(self, row_group: int, fragments: Fragments) -> int:
        headers, sizes = _headers(fragments.data), _sizes(fragments.data)
        self.row_groups[row_group] += int(sizes.sum())
        is_piece = headers["kind"] != _FragmentKind.FINISHED
        keys, numbers = np.unique(np.c_[fragments.ids, headers["z"]][is_piece], axis=0, return_inverse=True)
        totals = np.bincount(numbers.ravel(), sizes[is_piece])
        for (number, z), total in zip(keys[totals > _SHARE / 64], totals[totals > _SHARE / 64], strict=True):
            self.outlines[number, z] += int(total)
            self.largest = max(self.largest, self.outlines[number, z])
        return _HELD * self.row_groups[row_group] + (JOINING - _HELD) * self.largest


def _with_headers(bodies: Array, z: int, kind: _FragmentKind) -> list[bytes]:
    head = _HEADER.pack(z, kind)
    return [head + body for body in bodies]


def _headers(data: Array) -> Array:
    return np.frombuffer(b"".join([part[: _HEADER.size] for part in data]), _HEADER_FIELDS)


def _bodies(data: Array) -> Array:
    return np.array([part[_HEADER.size :] for part in data], object)


def _sizes(data: Array) -> Array:
    return np.fromiter(map(len, data), np.int64, data.size)
