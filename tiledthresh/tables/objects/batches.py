"""What passes between the measuring pass and the writer of a table."""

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
class Found:
    """A block's components. `ids` and `inside` have a value for each."""

    block: Block
    components: Components
    ids: Array  # of the objects that they are part of; several may have the same
    inside: Array  # whether it touches no seam, and so is certainly the whole of its object

    def painted(self, values: Array) -> Array:
        """On the axes plane, y, x: each component's value on its pixels, and 0 elsewhere."""
        out = np.zeros(self.block.values.shape, values.dtype)
        self.components.paint(out, np.ones(values.size, bool), values)
        return out

    def labels(self) -> Array:
        """The components as int32, numbered from 1."""
        return self.painted(np.arange(1, self.ids.size + 1, dtype=np.int32))


class Parts(NamedTuple):
    """Anything that tasks have to say of objects, such as WKB. An id may come any number of times."""

    ids: Array
    data: Array  # of objects: bytes


class Batch(NamedTuple):
    """The finished rows of some consecutive ids, with all the parts of those objects."""

    rows: Columns  # the table's columns, in order. All are numbers but `unit`; a mean of no valid pixel is NaN
    parts: Parts  # sorted by id, and then in no fixed order; empty without a tracer


class Request(NamedTuple):
    """What a writer is made from. It refuses then what it cannot write."""

    mask: Mask
    name: str  # of the output file
    through_z: bool
    simplify: float  # in pixels of the mask; 0 for none


class Writer(Protocol):
    @property
    def tracer(self) -> Callable[[Found], Parts] | None:
        """What each task puts its block through. It is small when pickled."""

    @property
    def tally(self) -> Callable[[int, Parts], int] | None:
        """Is shown all parts, with their batch's number. The most that it returns is the memory that `write` takes."""

    @property
    def work(self) -> float:
        """The bytes that the tracer allocates for each pixel."""

    def write(self, target: Local, batches: Iterator[Batch]) -> list[str]:
        """Write the file, in a private folder and under its final name, and return any warnings.

        The batches come in the order of their ids. A mask without objects gives one, with no row.
        """
