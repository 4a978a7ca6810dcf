"""Sorting the blocks' results by id, on disk: each batch of consecutive ids collects in a file of its own."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import Facts
from tiledthresh.storage import Local, writing
from tiledthresh.tables.objects import intensity
from tiledthresh.tables.objects.batches import Parts

BATCH = 2**14  # objects
NO_PARTS = Parts(np.empty(0, np.int64), np.empty(0, object))


class Measured(NamedTuple):
    """Components, or whole objects."""

    ids: Array
    facts: Facts
    parts: Parts

    def batches(self) -> Iterator[tuple[int, "Measured"]]:
        """Its share of each batch that it has any of. Without a component, that is an empty one of the first."""
        own, of_parts = _Sorted.of(self.ids), _Sorted.of(self.parts.ids)
        for batch in np.unique(own.batches).tolist() or [0]:
            rows, parts = own.of_batch(batch), of_parts.of_batch(batch)
            yield batch, Measured(self.ids[rows], self.facts[rows], _chosen(self.parts, parts))


class _Sorted(NamedTuple):
    order: Array
    batches: Array

    @classmethod
    def of(cls, ids: Array) -> "_Sorted":
        order = ids.argsort(kind="stable")
        return cls(order, (ids[order] - 1) // BATCH)

    def of_batch(self, batch: int) -> Array:
        return self.order[slice(*self.batches.searchsorted([batch, batch + 1]))]


@dataclass(frozen=True)
class Spill:
    """Only this process writes and reads the folder."""

    folder: Local
    objects: int

    def add(self, batch: int, share: Measured) -> None:
        if share.ids.size or not self.objects:
            with writing(self.folder), open((self.folder / str(batch)).path, "ab") as file:
                pickle.dump(share, file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[Measured]:
        """The whole objects, a batch at a time."""
        for batch, before in enumerate(range(0, max(self.objects, 1), BATCH)):
            yield _whole(list(self._shares(batch)), before + 1, min(self.objects - before, BATCH))

    def _shares(self, batch: int) -> Iterator[Measured]:
        path = self.folder / str(batch)
        size = path.size()
        with path.open() as file:
            while file.tell() < size:
                yield pickle.load(file)
        path.remove()


def _whole(shares: list[Measured], first: int, count: int) -> Measured:
    owners = np.concatenate([each.ids for each in shares]) - first
    facts = Facts.concatenated([each.facts for each in shares])
    if "valid" in facts.sums:
        facts = intensity.aligned(facts, owners, count)
    parts = Parts(*map(np.concatenate, zip(*(each.parts for each in shares), strict=True)))
    return Measured(first + np.arange(count), facts.merged(owners, count), _chosen(parts, parts.ids.argsort()))


def _chosen(parts: Parts, rows: Array) -> Parts:
    return Parts(parts.ids[rows], parts.data[rows])
