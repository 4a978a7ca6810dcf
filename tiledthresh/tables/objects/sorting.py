"""Sorts the blocks' measurements by id on disk. Each row group, a range of ids, collects in a file of its own."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.storage import Local, reporting_write_errors
from tiledthresh.tables.objects.intensity_sums import ChannelSums
from tiledthresh.tables.table_writer import Fragments

GROUP_ROWS = 2**14  # objects
NO_FRAGMENTS = Fragments(np.empty(0, np.int64), np.empty(0, object))


class Measured(NamedTuple):
    """The ids, facts and fragments of a block's components or, once merged, of whole objects."""

    ids: Array
    facts: ComponentFacts
    fragments: Fragments

    def row_groups(self) -> Iterator[tuple[int, "Measured"]]:
        """Yield the number of each row group that these ids fall in, with its share of the measurements.

        If there are no ids, yield an empty share of the first group.
        """
        own, of_fragments = _Sorted.of(self.ids), _Sorted.of(self.fragments.ids)
        for row_group in np.unique(own.row_groups).tolist() or [0]:
            rows, fragments = own.in_row_group(row_group), of_fragments.in_row_group(row_group)
            yield row_group, Measured(self.ids[rows], self.facts[rows], _select(self.fragments, fragments))


class _Sorted(NamedTuple):
    """The order that sorts some ids, and the row group of each in that order."""

    order: Array
    row_groups: Array

    @classmethod
    def of(cls, ids: Array) -> "_Sorted":
        order = ids.argsort(kind="stable")
        return cls(order, (ids[order] - 1) // GROUP_ROWS)

    def in_row_group(self, row_group: int) -> Array:
        return self.order[slice(*self.row_groups.searchsorted([row_group, row_group + 1]))]


@dataclass(frozen=True)
class DiskSorter:
    """Takes measurements in any order, and gives back whole objects in the order of their ids.

    Only this process writes and reads the folder.
    """

    folder: Local
    objects: int
    channels: Sequence[ChannelSums]

    def add(self, row_group: int, share: Measured) -> None:
        if share.ids.size or not self.objects:
            with reporting_write_errors(self.folder), open((self.folder / str(row_group)).path, "ab") as file:
                pickle.dump(share, file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[Measured]:
        """Yield the whole objects a row group at a time, and delete each group's file."""
        for row_group, before in enumerate(range(0, max(self.objects, 1), GROUP_ROWS)):
            count = min(self.objects - before, GROUP_ROWS)
            yield _merge_shares(list(self._shares(row_group)), before + 1, count, self.channels)

    def _shares(self, row_group: int) -> Iterator[Measured]:
        path = self.folder / str(row_group)
        size = path.size()
        with path.open() as file:
            while file.tell() < size:
                yield pickle.load(file)
        path.remove()


def _merge_shares(shares: list[Measured], first: int, count: int, channels: Sequence[ChannelSums]) -> Measured:
    """Merge the blocks' shares of a row group into its `count` objects, whose ids start at `first`."""
    owners = np.concatenate([each.ids for each in shares]) - first
    facts = ComponentFacts.concatenated([each.facts for each in shares])
    for channel in channels:
        facts = channel.aligned(facts, owners, count)
    fragments = Fragments(*map(np.concatenate, zip(*(each.fragments for each in shares), strict=True)))
    return Measured(first + np.arange(count), facts.merged(owners, count), _select(fragments, fragments.ids.argsort()))


def _select(fragments: Fragments, rows: Array) -> Fragments:
    return Fragments(fragments.ids[rows], fragments.data[rows])
