"""The images that an expression can use: the source, and those of `--with`, all brought to the source's grid."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

from tiledthresh.errors import UsageError
from tiledthresh.options import Reading, changed
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.align.rasters import align
from tiledthresh.prepare.bands.bands import BandNames, Bands
from tiledthresh.prepare.bands.scaling import is_scale_given
from tiledthresh.prepare.bands.scene import Scene, UsedBands, open_scene
from tiledthresh.prepare.bands.stacking import names_of
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.regions.exclusion import Flags, excluding, quality_flags
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import Raster

# What an opened `Image` may have been given and still serve in `inputs`.
_OWN_OPTIONS = {"channel", "series", "level", "pixel_size", "array", "axes", "nodata", "scale", "offset", "keep_clouds"}


class OpenedImage(Protocol):
    """An image whose used bands are open: one scene, or a mosaic of them."""

    @property
    def reading(self) -> Reading:
        """Its options, with `--resolution` turned into a level."""

    @property
    def frame(self) -> Frame: ...

    @property
    def names(self) -> BandNames: ...

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        """Every file that it reads: the source first, then those of `--stack`, then any others."""

    @property
    def clouds(self) -> Raster | None:
        """1 where a satellite product's own quality layer flags a pixel."""

    def bands(self, calibrated: bool) -> tuple[Bands, list[str]]:
        """Return the bands on the frame's grid, and warnings. With `calibrated`, declared scales are applied."""


@dataclass(frozen=True, eq=False)
class ClearScene:
    """A scene without the pixels that its own quality layers flag."""

    scene: Scene
    flags: Sequence[Flags]

    @classmethod
    def open(cls, source: object, reading: Reading, used_bands: UsedBands) -> "ClearScene":
        return cls.of(open_scene(partial(open_dataset, source), reading, used_bands))

    @classmethod
    def of(cls, scene: Scene) -> "ClearScene":
        return cls(scene, quality_flags(scene.datasets, scene.frame, scene.reading.skip_damaged))

    @property
    def reading(self) -> Reading:
        return self.scene.reading

    @property
    def frame(self) -> Frame:
        return self.scene.frame

    @property
    def names(self) -> BandNames:
        return self.scene.names

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        return *self.scene.datasets, *(each.dataset for each in self.flags)

    @property
    def clouds(self) -> Raster | None:
        return self.flags[0].raster if self.scene.datasets[0].exclusion else None

    def bands(self, calibrated: bool) -> tuple[Bands, list[str]]:
        bands, warnings = self.scene.bands(calibrated)
        return replace(bands, raster=excluding(bands.raster, self.flags)), warnings


class Input(NamedTuple):
    """A `--with` image of which only the names of the bands are known so far."""

    source: object
    reading: Reading
    dataset: Dataset
    names: BandNames


class AlignedInput(NamedTuple):
    bands: Bands  # on the source's grid
    datasets: tuple[Dataset, ...]
    warnings: tuple[str, ...]


def open_input(name: str, source: object, source_reading: Reading) -> Input:
    """Open a `--with` image as its own metadata describes it. An opened `Image` brings its own options."""
    reading = Reading(channel="all", keep_clouds=source_reading.keep_clouds, skip_damaged=source_reading.skip_damaged)
    shown = None
    if isinstance(source, ImageRecord):
        _check_opened(name, source)
        own, shown = (
            changed(source.origin.reading),
            tuple(each.bands[0] for each in source.origin.channels if _is_plain_band(each)),
        )
        source, reading = source.origin.source, replace(reading, **{**own, "channel": "all"})
    dataset = open_dataset(source, reading)
    if source_reading.axes and not reading.axes and len(dataset.grid.axes) == len(source_reading.axes):
        with suppress(UsageError):  # which says that the file names its own axes
            with_axes = replace(reading, axes=source_reading.axes)
            dataset, reading = open_dataset(source, with_axes), with_axes
    names = names_of([dataset])
    return Input(source, reading, dataset, replace(names, shown=shown) if shown else names)


def _check_opened(name: str, image: ImageRecord) -> None:
    origin = image.origin
    options = changed(origin.reading).keys() - _OWN_OPTIONS - {"skip_damaged"}
    if origin.reading.channel is not None and not all(map(_is_plain_band, origin.channels)):
        options.add("a computed channel")
    if options:
        raise UsageError(
            f"inputs['{name}'] was opened with {', '.join(sorted(options))}, which an input cannot have; open it "
            f"without, and compute in the expression, as in nd({name}.nir, {name}.red)"
        )


def _is_plain_band(channel: Channel) -> bool:
    """Whether a channel is one band as it is."""
    return type(channel) is Channel


def align_input(name: str, image: Input, used: Collection[int], source: OpenedImage, frame: Frame) -> AlignedInput:
    """Open the used bands of a `--with` image, calibrate them, and put them on the source's frame."""
    scene = open_scene(lambda reading: _opened(image, reading), image.reading, lambda *_: used)
    if (level := source.reading.level) and not image.reading.level and _is_twin(scene.datasets[0], source.datasets[0]):
        scene = open_scene(partial(open_dataset, image.source), replace(image.reading, level=level), lambda *_: used)
    clear = ClearScene.of(scene)
    bands, warnings = clear.bands(calibrated=True)
    aligned = align(bands.raster, scene.frame, frame, f"--with {name}")
    if is_scale_given(source.reading) and bands.raster.dtype.kind != "f" and bands.raster.dtype.itemsize > 1:
        warnings.append(
            f"--scale and --offset apply to the source alone, and {image.dataset.name} declares none; if it needs "
            "them too, write them in the expression"
        )
    aligned_bands = replace(bands, shown=image.names.shown, raster=aligned.raster)
    return AlignedInput(aligned_bands, clear.datasets, (*warnings, *aligned.warnings))


def _is_twin(image: Dataset, source: Dataset) -> bool:
    """Whether an image is of the source's kind, like another date, so that its levels were made in the same way.

    Any other is read at full resolution, since its levels may be averages of classes or flags.
    """
    same_bands = (image.raster.dtype, image.grid.shape[1]) == (source.raster.dtype, source.grid.shape[1])
    return same_bands and image.levels == source.levels


def _opened(image: Input, reading: Reading) -> Dataset:
    return image.dataset if reading.level == image.reading.level else open_dataset(image.source, reading)
