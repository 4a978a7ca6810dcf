"""The first step of opening an image: reading only the bands that `--channel` and `--where` use, on one grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import Frame
from tiledthresh.prepare.bands.bands import BandNames, Bands, Stack
from tiledthresh.prepare.bands.selection import select_frame, select_planes
from tiledthresh.prepare.channels.channel_spec import choose, choose_condition
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.names import NamedImage, Names
from tiledthresh.prepare.channels.planes import Planes
from tiledthresh.prepare.channels.radar import in_decibels
from tiledthresh.prepare.channels.stains import stain_warnings
from tiledthresh.prepare.images import ClearScene, OpenedImage, align_input, open_input
from tiledthresh.prepare.mosaic.image import Mosaic
from tiledthresh.prepare.regions.roi import Roi
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import Raster


@dataclass(frozen=True)
class Draft:
    """An image while it is being opened."""

    source: object
    reading: Reading
    frame: Frame
    datasets: tuple[Dataset, ...]  # the source first, then every other file that has been opened for it
    bands: Bands  # the source's own
    planes: Planes  # the channels
    condition: Planes | None = None  # --where
    clouds: Planes | None = None  # 1 where a satellite product's own quality layer flags a pixel
    roi: Roi = field(default_factory=Roi)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Choice:
    """The channels and the condition that the options ask for, given the bands of the source and of the inputs.

    A choice is made first from the bands' names alone, to learn which files have to be opened. It is made again from
    the opened bands, since some channels depend on their type and their white.
    """

    names: Names
    channels: tuple[Channel, ...]
    conditions: tuple[Channel, ...]  # one, with --where

    @classmethod
    def of(cls, source: NamedImage, inputs: Mapping[str, NamedImage], reading: Reading) -> "_Choice":
        first, numbered = len(source.bands.names), {}
        for name, image in inputs.items():
            numbered[name] = image._replace(first=first)
            first += len(image.bands.names)
        names = Names(source, numbered, reading.stains)
        channels = in_decibels(choose(reading.channel, names), reading.backscatter, source.name)
        return cls(names, channels, (choose_condition(reading.where, names),) if reading.where else ())

    def used_in(self, image: NamedImage) -> set[int]:
        return _own_bands(_bands_of((*self.channels, *self.conditions)), image)


def open_channels(source: object, reading: Reading) -> Draft:
    """Open the source and the `--with` images, and make the channels and the condition from their bands."""
    inputs = {name: open_input(name, each, reading) for name, each in reading.inputs.items()}
    input_names = {name: NamedImage(each.dataset.name, each.names) for name, each in inputs.items()}

    def used_bands(bands: BandNames, source_name: str) -> set[int]:
        choice = _Choice.of(NamedImage(source_name, bands), input_names, reading)
        return choice.used_in(choice.names.source)

    image: OpenedImage = (Mosaic if reading.mosaic else ClearScene).open(source, reading, used_bands)
    frame = select_frame(image.frame, reading.select)
    by_names = _Choice.of(NamedImage(frame.name, image.names), input_names, reading)
    aligned = {
        name: align_input(name, each, used, image, frame)
        for name, each in inputs.items()
        if (used := by_names.used_in(by_names.names.inputs[name]))
    }
    input_bands = input_names | {name: input_names[name]._replace(bands=each.bands) for name, each in aligned.items()}

    # A plain band is thresholded in its stored values, but a condition always sees calibrated ones.
    is_calibrated = by_names.channels[0].needs_calibration
    bands, warnings = image.bands(is_calibrated)
    choice, condition = _Choice.of(NamedImage(frame.name, bands), input_bands, reading), None
    if reading.where:
        calibrated = bands if is_calibrated else image.bands(calibrated=True)[0]
        for_where = _Choice.of(NamedImage(frame.name, calibrated), input_bands, reading)
        condition = _planes(for_where.conditions, for_where.names, frame)
        if calibrated.dtype != bands.dtype and _own_bands(_bands_of(choice.conditions), choice.names.source):
            warnings.append(f"{frame.name}: in --where, its bands do have their declared scale and offset applied")
    warnings += [warning for each in aligned.values() for warning in each.warnings]
    warnings += stain_warnings([*choice.channels, *choice.conditions], reading.stains)
    warnings += [f"--with {name} is used by neither --channel nor --where" for name in inputs if name not in aligned]
    return Draft(
        source=source,
        reading=image.reading,
        frame=frame,
        datasets=(*image.datasets, *(dataset for each in aligned.values() for dataset in each.datasets)),
        bands=bands,
        planes=_planes(choice.channels, choice.names, frame),
        condition=condition,
        clouds=Planes(select_planes(image.clouds, frame), (Channel("", (0,)),)) if image.clouds else None,
        warnings=tuple(warnings),
    )


def _bands_of(channels: Sequence[Channel]) -> set[int]:
    return {band for channel in channels for band in channel.bands}


def _own_bands(used: set[int], image: NamedImage) -> set[int]:
    """Return those of the used bands that are this image's, by its own numbers."""
    return {band for band in range(len(image.bands.names)) if image.first + band in used}


def _planes(channels: tuple[Channel, ...], names: Names, frame: Frame) -> Planes:
    """Return the channels over one raster that has the bands of the images which they use."""
    rasters: dict[int, Raster] = {}
    for image in (names.source, *names.inputs.values()):
        if _own_bands(_bands_of(channels), image):
            assert isinstance(image.bands, Bands)
            raster = image.bands.raster
            rasters[image.first] = select_planes(raster, frame) if image is names.source else raster
    return Planes(rasters[0] if rasters.keys() == {0} else Stack(rasters), channels)
