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


def open_channels(source: object, reading: Reading) -> Draft:
    """Open the source and the `--with` images, and make the channels and the condition from their bands."""
    inputs = {name: open_input(name, each, reading) for name, each in reading.inputs.items()}
    named = {name: NamedImage(each.dataset.name, each.names) for name, each in inputs.items()}

    def used_bands(bands: BandNames, source_name: str) -> set[int]:
        names = _numbered(NamedImage(source_name, bands), named, reading)
        used = _bands_of((*_channels(names, reading), *_conditions(names, reading)))
        return _own_bands(used, names.source)

    image: OpenedImage = (Mosaic if reading.mosaic else ClearScene).open(source, reading, used_bands)
    reading, frame = image.reading, select_frame(image.frame, reading.select)
    names = _numbered(NamedImage(frame.name, image.names), named, reading)
    channels = _channels(names, reading)
    used = _bands_of((*channels, *_conditions(names, reading)))
    aligned = {
        name: align_input(name, each, own, image, frame)
        for name, each in inputs.items()
        if (own := _own_bands(used, names.inputs[name]))
    }
    # Channels are chosen once more now that the bands are calibrated, since some need their type and their white.
    named |= {name: named[name]._replace(bands=each.bands) for name, each in aligned.items()}
    bands, warnings = image.bands(calibrated=channels[0].needs_calibration)
    names = _numbered(NamedImage(frame.name, bands), named, reading)
    planes, condition = _planes(_channels(names, reading), names, frame), None
    if reading.where:
        names = _numbered(NamedImage(frame.name, image.bands(calibrated=True)[0]), named, reading)
        condition = _planes(_conditions(names, reading), names, frame)
    warnings += [warning for each in aligned.values() for warning in each.warnings]
    warnings += stain_warnings([*planes.channels, *(condition.channels if condition else ())], reading.stains)
    warnings += [f"--with {name} is used by neither --channel nor --where" for name in inputs if name not in aligned]
    return Draft(
        source=source,
        reading=reading,
        frame=frame,
        datasets=(*image.datasets, *(dataset for each in aligned.values() for dataset in each.datasets)),
        bands=bands,
        planes=planes,
        condition=condition,
        clouds=Planes(select_planes(image.clouds, frame), (Channel("", (0,)),)) if image.clouds else None,
        warnings=tuple(warnings),
    )


def _numbered(source: NamedImage, inputs: Mapping[str, NamedImage], reading: Reading) -> Names:
    """Number the bands of the source and then of each input in one sequence."""
    first, numbered = len(source.bands.names), {}
    for name, image in inputs.items():
        numbered[name] = image._replace(first=first)
        first += len(image.bands.names)
    return Names(source, numbered, reading.stains)


def _channels(names: Names, reading: Reading) -> tuple[Channel, ...]:
    return in_decibels(choose(reading.channel, names), reading.backscatter, names.source.name)


def _conditions(names: Names, reading: Reading) -> tuple[Channel, ...]:
    return (choose_condition(reading.where, names),) if reading.where else ()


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
