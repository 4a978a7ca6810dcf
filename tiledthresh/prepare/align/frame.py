"""A frame holds all that is known of where an image's pixels lie: on a map, on a slide, or on a mask's source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Region
from tiledthresh.grid import Georeference, Grid
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.mask_record import MaskRecord, read_mask_record


class Level0(NamedTuple):
    """How an image lies on level 0 of a file, which has this `shape`.

    Along y and x, a position in the image is at `origin + position * downsample` there.
    """

    shape: Sequence[int]
    downsample: Sequence[float] = (1, 1)
    origin: Sequence[float] = (0, 0)

    def then(self, inner: "Level0") -> "Level0":
        """Return how an image lies on this level 0, if it lies on this one's image as `inner` says."""
        origin = np.add(self.origin, np.multiply(self.downsample, inner.origin))
        return Level0(self.shape, np.multiply(self.downsample, inner.downsample).tolist(), origin.tolist())


class Selection(NamedTuple):
    """Which planes `--select` took along an axis that has `total`: those from `first` on, in steps of `step`."""

    first: int
    step: int
    total: int

    @property
    def indices(self) -> range:
        """The indices from `first` to the end of the axis. The image may stop earlier."""
        return range(self.first, self.total, self.step)


@dataclass(frozen=True, eq=False)
class Frame:
    dataset: Dataset  # the file, at the level that is read
    grid: Grid
    in_file: Level0
    selected: Mapping[str, Selection] = field(default_factory=dict)  # by axis

    @classmethod
    def of(cls, dataset: Dataset, level: int = 0) -> "Frame":
        shape = dataset.levels[0] if level else dataset.grid.whole.shape
        return cls(dataset, dataset.grid, Level0(shape, downsample(dataset, level)))

    @property
    def name(self) -> str:
        return self.dataset.name

    @property
    def on_map(self) -> Georeference | None:
        """The georeference, if it says where each pixel is."""
        place = self.grid.georeference
        return place if place and (place.transform or place.gcps) else None

    @cached_property
    def record(self) -> MaskRecord | None:
        """What tiledthresh stored in the file, if it is one of our results."""
        return read_mask_record(self.dataset)

    @property
    def on_source(self) -> Level0:
        """How the pixels lie on the image that this mask was made from. Any other image is its own source."""
        record = self.record or {}
        # A coarser level of a mask, or a copy that another program cropped, has the record but not its size.
        recorded = (
            record.get("level_0")
            if tuple(record.get("shape", self.in_file.shape)[-2:]) == tuple(self.in_file.shape)
            else None
        )
        return Level0(**recorded).then(self.in_file) if recorded else self.in_file

    def recorded_planes(self, axis: str) -> Selection | None:
        """Return which of its source's planes this mask was made of, if `--select` chose them."""
        recorded = (self.record or {}).get("planes", {}).get(axis)
        return Selection(**recorded) if recorded else None

    def planes_of_source(self, axis: str) -> Selection:
        """Return which of the source's planes along t or z this image has."""
        own = self.selected.get(axis) or Selection(0, 1, self.grid.shape["tcz".index(axis)])
        if (outer := self.recorded_planes(axis)) is None:
            return own
        return Selection(outer.first + own.first * outer.step, own.step * outer.step, outer.total)

    def cropped(self, box: Region) -> "Frame":
        in_file = self.in_file.then(Level0(self.grid.whole.shape, origin=(box.y0, box.x0)))
        return replace(self, grid=self.grid.cropped(box), in_file=in_file)


def downsample(dataset: Dataset, level: int) -> tuple[float, float]:
    """Return how many pixels of level 0 one pixel of this level spans, along y and x."""
    if level == 0:
        return 1, 1
    if dataset.downsamples:
        return dataset.downsamples[level]
    (height, width), (tall, wide) = dataset.levels[0], dataset.levels[level]
    return height / tall, width / wide
