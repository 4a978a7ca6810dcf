"""A table of what is known about each component or region, such as its size, whose rows merge across blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tiledthresh.block import Array
from tiledthresh.measure.merging import storable_as

Columns = dict[str, Array]


@storable_as("Facts")
@dataclass(frozen=True, eq=False)
class ComponentFacts:
    """A table with a row for each component, whose named columns are sorted by how they merge.

    A size is a sum, a flag is a maximum, and the first pixel is a minimum. Only sums of integers are the same for
    every choice of blocks.
    """

    sums: Columns = field(default_factory=dict)
    minima: Columns = field(default_factory=dict)
    maxima: Columns = field(default_factory=dict)

    @classmethod
    def concatenated(cls, parts: Sequence["ComponentFacts"]) -> "ComponentFacts":
        """Return one table with the rows of all the parts, in order. A sum that a part lacks is 0 there."""
        names = dict.fromkeys(name for part in parts for name in part.sums)
        return cls(
            _concatenated([{name: part._sum(name) for name in names} for part in parts]),
            _concatenated([part.minima for part in parts]),
            _concatenated([part.maxima for part in parts]),
        )

    def _sum(self, name: str) -> Array:
        if name in self.sums:
            return self.sums[name]
        return np.zeros(len(next(iter(self.sums.values()))), np.int64)

    def __getitem__(self, rows: Array) -> "ComponentFacts":
        def chosen(column: Array) -> Array:
            return column[rows]

        return ComponentFacts(_each(chosen, self.sums), _each(chosen, self.minima), _each(chosen, self.maxima))

    def merged(self, owners: Array, count: int) -> "ComponentFacts":
        """Return a table of `count` rows, with each row here merged into the row that `owners` gives for it.

        A new row that owns none is all zeros.
        """

        def by(operation: np.ufunc) -> Callable[[Array], Array]:
            return lambda column: _merged(operation, column, owners, count)

        return ComponentFacts(
            _each(by(np.add), self.sums), _each(by(np.minimum), self.minima), _each(by(np.maximum), self.maxima)
        )


def _each(function: Callable[[Array], Array], columns: Columns) -> Columns:
    return {name: function(column) for name, column in columns.items()}


def _concatenated(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _merged(operation: np.ufunc, column: Array, owners: Array, count: int) -> Array:
    """Reduce a column to a value for each owner."""
    out = np.zeros(count, column.dtype)
    if operation is not np.add:
        out[owners] = column  # any of its own values will do to start from
    operation.at(out, owners, column)
    return out
