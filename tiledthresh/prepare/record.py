"""The record of an opened image, which every later stage reads. The public `Image` wraps it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tiledthresh.block import Filter, ImageInfo, Region
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.bands.bands import Bands
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.sample import Sampler
from tiledthresh.prepare.pixel_size import central_sides
from tiledthresh.prepare.worker_check import Identity
from tiledthresh.read.dataset import Dataset
from tiledthresh.source import Source
from tiledthresh.storage import Location, Remote


@dataclass(frozen=True)
class Origin:
    """What an image was opened from, so that it can be described, or opened again with other options."""

    source: object
    reading: Reading
    frame: Frame
    datasets: tuple[Dataset, ...]  # the source, those stacked on it, every other file, and last the ROIs
    bands: Bands
    channels: tuple[Channel, ...]
    identity: Identity  # of the datasets' files
    crop: Region | None = None  # the part of the level that is read, with --crop
    selection: Mapping[str, range] = field(default_factory=dict)  # the indices that --select took, by axis
    clouds: Source | None = None  # 1 where a product's own quality layer flags a pixel; invalid outside the ROI


@dataclass(frozen=True, eq=False, repr=False)
class ImageRecord:
    """The planes that a method sees: those of `source`, after the `filters`."""

    name: str
    source: Source
    grid: Grid
    limits: tuple[float, float]  # the nominal range of its values
    origin: Origin
    channels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    filters: tuple[Filter, ...] = ()
    as_stored: bool = True  # whether a flat area has the value that --nodata would name
    # The channels that graph/fitting.py has still to fit, by the key under which a read is given their fits.
    samplers: Mapping[str, Sampler] = field(default_factory=dict)
    failing: Source | None = None  # with --where: 1 for the invalid pixels that only fail it, and so are background

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values after the filters."""
        dtype = self.source.dtype
        for each in self.filters:
            dtype = each.dtype(dtype)
        return dtype

    @property
    def halo(self) -> int:
        """How many pixels around a block the filters need."""
        return sum(each.halo for each in self.filters)

    @property
    def files(self) -> list[Location]:
        """Every file that the image is read from."""
        return [file for dataset in self.origin.datasets for file in dataset.files]

    @property
    def is_remote(self) -> bool:
        """Whether any of its files lies on a server."""
        return any(isinstance(file, Remote) for file in self.files)

    @cached_property
    def micrometres(self) -> float | None:
        """The pixel size as one length: the side of a square with the middle pixel's area. None if unknown."""
        return math.sqrt(math.prod(central_sides(self.grid))) or None

    def info(self, dark: bool = False) -> ImageInfo:
        """Return what a method is told about the image. `dark` says that the foreground is the dark side."""
        is_index = any(channel.is_index for channel in self.origin.channels)
        return ImageInfo(self.dtype, self.grid.whole.shape, self.limits, dark, self.micrometres, is_index)
