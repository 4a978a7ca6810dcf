"""`Image`, which `tiledthresh.open` returns: a public, read-only view of the internal `ImageRecord`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledthresh.grid import Georeference
from tiledthresh.notebook import as_html
from tiledthresh.prepare.record import ImageRecord

if TYPE_CHECKING:
    import dask.array as da


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """A lazy image, made by `tiledthresh.open`. Pass it to `run`, `threshold` and the like in place of a path.

    Its values are those that a method sees: after the choice of channel, and with true brightness. No pixel is read
    until `data` or `valid` is computed.

    Attributes:
        data: The values, as a Dask array.
        valid: A boolean Dask array that is False where there is no data.
        shape: The shape of both arrays.
        axes: A letter for each of their axes, such as "zyx".
        dtype: The type of the values.
        name: What messages call the source.
        channels: The names of the selected channels.
        pixel_size: The step and unit by axis, where they are known.
        georeference: Where the pixels lie on a map, or None.
        warnings: Anything doubtful about the source.
    """

    _record: ImageRecord

    @property
    def name(self) -> str:
        """The source's path or URL, or a description of an array."""
        return self._record.name

    @property
    def channels(self) -> tuple[str, ...]:
        """The name of each channel that was selected; empty if it has none."""
        return self._record.channels

    @property
    def warnings(self) -> tuple[str, ...]:
        """Anything doubtful that was noticed while the source was opened."""
        return self._record.warnings

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each of `axes`."""
        return self._record.grid.sizes

    @property
    def axes(self) -> str:
        """The axes' letters: some of t, c, z, y and x, in that order."""
        return self._record.grid.axes

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values in `data`."""
        return self._record.dtype

    @property
    def pixel_size(self) -> dict[str, tuple[float, str | None]]:
        """The step and unit along each axis for which the source gives them."""
        return dict(self._record.grid.pixel_size)

    @property
    def georeference(self) -> Georeference | None:
        """Where the pixels lie on a map, or None if the source does not say."""
        return self._record.grid.georeference

    @property
    def data(self) -> "da.Array":
        """The pixel values, as a Dask array."""
        from tiledthresh.graph.arrays import values_of, whole_array

        return whole_array(self._record, values_of, self.dtype)

    @property
    def valid(self) -> "da.Array":
        """A boolean Dask array that is False where a pixel has no data."""
        from tiledthresh.graph.arrays import validity_of, whole_array

        return whole_array(self._record, validity_of, np.dtype(bool))

    def __repr__(self) -> str:
        return f"<Image {self.name}: {' x '.join(map(str, self.shape))} ({self.axes}), {self.dtype}>"

    def _repr_html_(self) -> str:
        steps = [f"{axis} {step:.6g} {unit or ''}" for axis, (step, unit) in self.pixel_size.items()]
        shape = f"{' x '.join(map(str, self.shape))} ({self.axes})"
        facts = {"image": self.name, "shape": shape, "type": self.dtype, "pixel size": steps or None}
        return as_html(facts | {"channels": self.channels if any(self.channels) else None}, warnings=self.warnings)


def unwrap_image(source: object) -> object:
    """Return the record inside an `Image`, also in an option's tuple or dict of sources. Anything else is unchanged."""
    if isinstance(source, Image):
        return source._record
    if isinstance(source, tuple) and any(isinstance(each, Image) for each in source):
        return tuple(map(unwrap_image, source))
    if isinstance(source, dict) and any(isinstance(each, Image) for each in source.values()):
        return {name: unwrap_image(each) for name, each in source.items()}
    return source
