"""What every kind of regions offers, whether they are polygons or the ids of a label image."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from tiledthresh.block import Array, Block, Region
from tiledthresh.components.facts import Columns
from tiledthresh.source import Source
from tiledthresh.storage import Location


class Spans(NamedTuple):
    """Stretches along the rows of a block, each of which lies in one region. Those of different regions may overlap."""

    rows: Array  # with the block's planes one below the other
    ends: Array  # the first column of each, and the one after its last
    regions: Array  # the number of each one's region


class Shapes(NamedTuple):
    """The outline of each region. Without a CRS they are in pixels of the source's level 0, or on an unnamed map."""

    geometries: Array
    crs: str | None


SpansOf = Callable[[Block], Iterator[Spans]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Regions(ABC):
    """Regions that lie on a mask. A pixel is in a region if its centre is."""

    numbers: Array  # in rising order
    properties: Columns = field(default_factory=dict)
    files: tuple[Location, ...] = ()
    warnings: tuple[str, ...] = ()
    beside: Source | None = None  # what a pass must read beside the mask, for `within`

    @abstractmethod
    def within(self, extent: Region) -> SpansOf:
        """Return the function that finds the spans of any block in this part of the mask. It is sent to tasks."""

    @abstractmethod
    def at(self, planes: Array, rows: Array, columns: Array) -> Array:
        """Return the number of the first region that holds each point, or 0 if none does.

        `planes` has a row of t, c and z for each point. Whole rows and columns are the centres of the mask's pixels.
        """

    @abstractmethod
    def shapes(self) -> Shapes:
        """Return the outline of each region."""
