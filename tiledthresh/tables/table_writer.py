"""The interface between the pass that measures objects and the writers of tables and outlines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tiledthresh.block import Array, Block
from tiledthresh.components.facts import Columns
from tiledthresh.components.in_block import Components
from tiledthresh.storage import Local
from tiledthresh.tables.mask import Mask


@dataclass(frozen=True, eq=False)
class NumberedBlock:
    """The connected components of one block, with the ids of their objects."""

    block: Block
    components: Components
    ids: Array  # the id of the object that each belongs to; several may share one
    inside: Array  # whether it touches no seam and is certainly the whole of its object

    def painted(self, values: Array) -> Array:
        """Return an array on the axes plane, y, x with each component's value on its pixels, and 0 elsewhere."""
        out = np.zeros(self.block.values.shape, values.dtype)
        self.components.paint(out, np.ones(values.size, bool), values)
        return out

    def labels(self) -> Array:
        """Return an int32 image of the components, numbered from 1."""
        return self.painted(np.arange(1, self.ids.size + 1, dtype=np.int32))


class Fragments(NamedTuple):
    """Bytes that tasks make for the writer, such as parts of outlines. An object may have any number of them."""

    ids: Array
    data: Array  # an object array of bytes


class RowGroup(NamedTuple):
    """The finished rows of some consecutive ids, with all the fragments of those objects."""

    ids: Array  # as the fragments have them. With --labels the column `id` has the image's own instead
    # The table's columns, in order. All are numbers but `unit`. A missing float is NaN; a missing integer is masked.
    rows: Columns
    fragments: Fragments  # sorted by id, and then in no fixed order; empty without a tracer
    objects: int  # in all the row groups together


def unmasked(column: Array) -> Array:
    """Return a masked column as floats that are NaN where it is masked, and any other as it is."""
    return np.asarray(np.ma.filled(column.astype(float), np.nan)) if isinstance(column, np.ma.MaskedArray) else column


class TableRequest(NamedTuple):
    """What a writer is asked to write. Its constructor refuses a request that it cannot meet."""

    mask: Mask
    name: str  # of the output file
    through_z: bool
    simplify: float  # in pixels of the mask; 0 for none
    shape: bool = False
    labels: bool = False  # whether each value of the mask is one object


class TableWriter(Protocol):
    """Writes the objects in one file format."""

    @property
    def tracer(self) -> Callable[[NumberedBlock], Fragments] | None:
        """The function that makes a block's fragments, if any. It is sent to each task, so keep it small."""

    @property
    def memory_estimate(self) -> Callable[[int, Fragments], int] | None:
        """A function that is given all fragments as they arrive, with the number of their row group.

        The largest value that it returns is the memory that `write` will take.
        """

    @property
    def work(self) -> float:
        """The bytes that the tracer allocates for each pixel."""

    def write(self, target: Local, row_groups: Iterator[RowGroup]) -> list[str]:
        """Write the file, which is in a private folder under its final name, and return any warnings.

        The row groups come in the order of their ids. A mask without objects gives one group with no rows.
        """
