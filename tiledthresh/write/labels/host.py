"""The OME-Zarr image that a label image goes into: its format, axes and levels, and whether a mask fits it."""

import os
from dataclasses import dataclass
from typing import NamedTuple

from tiledthresh.errors import InputError, UsageError, cause
from tiledthresh.grid import AXES
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.axes import AxisMap, axis_letter
from tiledthresh.read.zarr.ome import ome_axes, ome_placement
from tiledthresh.storage import Local
from tiledthresh.write.labels.place import Document, ome_of, read_document

_INSTEAD = "or write the mask to a .zarr of its own"


class Level(NamedTuple):
    """One resolution level of the image, along t, c, z, y and x."""

    shape: tuple[int, int, int, int, int]
    factors: tuple[float, ...]  # the pixels of level 0 that one of these spans


@dataclass(frozen=True)
class HostImage:
    """The image that takes the labels."""

    location: Local
    zarr_format: int
    version: str | None  # of OME-Zarr, where it stands beside `multiscales` and not in it
    multiscale: Document
    axes: str
    levels: tuple[Level, ...]

    @classmethod
    def of(cls, location: Local) -> "HostImage":
        try:
            return cls._read(location)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{location} has damaged OME-Zarr metadata: {cause(error)}") from error

    @classmethod
    def _read(cls, location: Local) -> "HostImage":
        ome, zarr_format = ome_of(location), 3 if (location / "zarr.json").is_file() else 2
        multiscale = ome["multiscales"][0]
        name = "zarr.json" if zarr_format == 3 else ".zarray"
        shapes = [read_document(location / each["path"] / name)["shape"] for each in multiscale["datasets"]]
        axes = _axes(location, multiscale, shapes[0])
        levels = tuple(_level(multiscale, axes, number, shape) for number, shape in enumerate(shapes))
        return cls(location, zarr_format, ome.get("version"), multiscale, axes.axes, levels)

    def label_axes(self, channels: int) -> str:
        """Return the axes for labels with that many channels. They are the image's own, with one exception.

        napari takes c out of an image but not out of its labels, and then pairs the axes from the last. In a time
        series a single channel's axis would then stand where the image has t, so it is left out.
        """
        is_series = self.levels[0].shape[0] > 1
        return self.axes.replace("c", "") if is_series and channels == 1 and "axes" in self.multiscale else self.axes

    def check(self, image: ImageRecord, zoom: int) -> None:
        """Refuse a mask that would not lie on this image."""
        self._check_source(image)
        (t, c, z, y, x), full = image.grid.shape, self.levels[0].shape
        if (t, z, y * zoom, x * zoom) != (full[0], *full[2:]):
            raise UsageError(
                f"labels must have the pixels of {self.location}, but {_why_another_grid(image, zoom)}, {_INSTEAD}"
            )
        if c not in (1, full[1]):
            raise UsageError(
                f"labels have one channel or the image's {full[1]}, and this mask has {c}; choose one with --channel"
            )

    def warnings(self, channels: int) -> list[str]:
        if "c" not in self.label_axes(channels) or self.levels[0].shape[0] == 1:
            return []
        advice = "add one --channel at a time" if "axes" in self.multiscale else "convert the image to OME-Zarr 0.5"
        return [f"napari pairs the channel axis of these labels with the image's time points; {advice}"]

    def _check_source(self, image: ImageRecord) -> None:
        levels = [self.location / each["path"] for each in self.multiscale["datasets"]]  # which may be links
        own = tuple(os.path.realpath(each.path) + os.sep for each in (self.location, *levels))
        for file in image.origin.datasets[0].files:
            if not (os.path.realpath(file.path) + os.sep).startswith(own):
                raise UsageError(
                    f"the source {file} is not the image {self.location}; name that as the source, {_INSTEAD}"
                )


def _why_another_grid(image: ImageRecord, zoom: int) -> str:
    """Say which option gave the mask another grid than the image's, and what to do about it."""
    reading = image.origin.reading
    if reading.level:
        return f"level {reading.level} is read (by --level, --resolution or a preset); pass --level 0"
    if reading.select:
        return "--select keeps only some planes; leave it out"
    if image.origin.crop:
        return "--crop keeps only a part; leave it out"
    if zoom > 1:
        return f"halftone makes {zoom} x {zoom} of each; choose another method"
    if reading.axes:
        return "--axes arranges them otherwise; leave it out"
    return f"the source has {' x '.join(map(str, image.grid.sizes))}; read the image itself"


def _axes(location: Local, multiscale: Document, shape: list[int]) -> AxisMap:
    kinds = {"time": "t", "channel": "c"}
    letters = [kinds.get(each.get("type", ""), axis_letter(each["name"])) for each in ome_axes(multiscale)]
    axes = AxisMap.of(shape, letters or AXES[-len(shape) :])
    if [each for each in axes.dimensions if each] != [(i,) for i in range(len(shape))]:
        raise UsageError(f"labels need axes in the order t, c, z, y, x, unlike {location}; reorder them, {_INSTEAD}")
    return axes


def _level(multiscale: Document, axes: AxisMap, number: int, shape: list[int]) -> Level:
    first, own = (ome_placement(multiscale, level, len(shape)).scale for level in (0, number))
    factors = [_factor(axes.stored[i], shape[i], own[i] / first[i] if first[i] else 0) for i in range(len(shape))]
    return Level(axes.sizes(shape), tuple(factors[each[0]] if each else 1 for each in axes.dimensions))


def _factor(full: int, size: int, declared: float) -> float:
    """Return how many pixels of level 0 a pixel of a level spans along one axis.

    It is the first of these that explains the level's size: the declared scale, a whole number, the ratio of the sizes.
    """
    if abs(declared - round(declared)) < 1e-4 * declared:
        declared = round(declared)
    fitting = (each for each in (declared, round(full / size)) if each > 0 and abs(full / each - size) < 1)
    return next(fitting, full / size)
