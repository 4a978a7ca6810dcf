"""The interface through which the engine reads pixels, whether from a file, an array or scratch files."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tiledthresh.block import Pixels, Plane, Region


@dataclass(frozen=True)
class Storage:
    """How the pixels are stored, as far as the plan needs to know."""

    unit: tuple[int, int, int, int, int] = (1, 1, 1, 1, 1)  # what is decoded at once, along t, c, z, y, x
    buffer: int = 0  # bytes that a reader holds besides its result
    slow_to_decode: bool = False  # whether decoding takes longer than reading a scratch file
    sequential: bool = False  # whether rows decode only from the top
    may_be_invalid: bool = False  # whether any pixel can be invalid
    is_callers_array: bool = False  # whether the pixels are the caller's array, which Dask has to hand over


Dependencies = dict[
    Hashable, Mapping[Hashable, object]
]  # chunks of a caller's array, each with the graph that makes it
Given = Mapping[Hashable, Any]  # those chunks, computed


class Source(Protocol):
    """Planes that can be read by region. A source is small when pickled, and opens its files where it is used."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def storage(self) -> Storage: ...

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        """Return what Dask has to compute before this region can be read. A file needs nothing."""

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        """Return the region's pixels as new C-contiguous arrays on the axes plane, y, x.

        `planes` are sorted, and are all the combinations of a range of t, a range of c and a range of z. `given` holds
        the computed `dependencies`.
        """


@dataclass(frozen=True, eq=False)
class Wrapper:
    """The base of a source that wraps another one, and behaves like it except where it overrides a method."""

    source: Source

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    @property
    def storage(self) -> Storage:
        return self.source.storage

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return self.source.dependencies(planes, region)
