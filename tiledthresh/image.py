"""The image as users hold it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledthresh.grid import Georeference
from tiledthresh.prepare.record import ImageRecord

if TYPE_CHECKING:
    import dask.array as da


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """A lazy image, made by `tiledthresh.open`.

    `data` and `valid` are Dask arrays with the given `shape` and `axes`. The values are those that a method
    sees: after the choice of channel, with true brightness.
    """

    _record: ImageRecord

    @property
    def name(self) -> str:
        return self._record.name

    @property
    def channels(self) -> tuple[str, ...]:
        return self._record.channels

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._record.warnings

    @property
    def shape(self) -> tuple[int, ...]:
        return self._record.grid.sizes

    @property
    def axes(self) -> str:
        """Some of t, c, z, y, x, in that order."""
        return self._record.grid.axes

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._record.dtype

    @property
    def pixel_size(self) -> dict[str, tuple[float, str | None]]:
        """The step and unit along each axis for which the source gives them."""
        return dict(self._record.grid.pixel_size)

    @property
    def georeference(self) -> Georeference | None:
        return self._record.grid.georeference

    @property
    def data(self) -> "da.Array":
        from tiledthresh.graph.arrays import values_of, whole_array

        return whole_array(self._record, values_of, self.dtype)

    @property
    def valid(self) -> "da.Array":
        from tiledthresh.graph.arrays import validity_of, whole_array

        return whole_array(self._record, validity_of, np.dtype(bool))

    def __repr__(self) -> str:
        return f"<Image {self.name}: {' x '.join(map(str, self.shape))} ({self.axes}), {self.dtype}>"


def unwrapped(source: object) -> object:
    """The record of an `Image`; any other source as it is."""
    return source._record if isinstance(source, Image) else source
