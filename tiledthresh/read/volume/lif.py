"""The reader of Leica LIF files, described by liffile. Each image, and each stage position of one, is a series."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from liffile import LifFile, LifImage

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.line_scans import with_lines_as_rows
from tiledthresh.read.volume.common import Shape, choose_series, grid_of, require_local
from tiledthresh.read.volume.strided import StridedRaster, Strides
from tiledthresh.storage import Local, Location

_DESCRIPTION = "./Data/Image/ImageDescription"
_AXES = {1: "x", 2: "y", 3: "z", 4: "t", 5: "emission", 9: "excitation"}  # any other tells series apart
_COLOUR_TAGS = ["1", "2", "3"]  # red, green, blue


class Dimension(NamedTuple):
    """One axis of an image: its length, the bytes between its elements, and their physical spacing."""

    size: int = 1
    stride: int = 0
    step: float = 0  # in metres or seconds

    @property
    def offsets(self) -> list[int]:
        return [index * self.stride for index in range(self.size)]


@dataclass(frozen=True)
class Series:
    """One stage position of an image, which starts `offset` bytes into the image's memory block."""

    name: str
    image: LifImage
    dimensions: dict[str, Dimension]
    offset: int

    @property
    def pixels(self) -> int:
        return math.prod(dimension.size for dimension in self.dimensions.values())


def open_lif(location: Location, reading: Reading) -> Dataset:
    file = require_local(location, "LIF")
    with LifFile(file.path) as lif:
        found = [series for image in lif.images if isinstance(image, LifImage) for series in _series_of(image)]
        chosen = choose_series(file, reading.series, [series.pixels for series in found])
        return with_lines_as_rows(_dataset(file, found, chosen))


def _series_of(image: LifImage) -> list[Series]:
    """Return a series for each stage position of an image."""
    dimensions, others = dict.fromkeys(_AXES.values(), Dimension()), []
    for element in image.xml_element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        size, axis = int(element.attrib["NumberOfElements"]), _AXES.get(int(element.attrib["DimID"]))
        known = size > 1 and element.get("Unit") in ("m", "s")
        step = abs(float(element.attrib["Length"])) / (size - 1) if known else 0
        dimension = Dimension(size, int(element.attrib["BytesInc"]), step)
        if axis:
            dimensions[axis] = dimension
        else:
            others.append(dimension)
    offsets = [sum(each) for each in itertools.product(*(other.offsets for other in others))]
    names = [f"{image.path}, position {index}" for index in range(len(offsets))] if len(offsets) > 1 else [image.path]
    return [Series(name, image, dimensions, offset) for name, offset in zip(names, offsets, strict=False)]


def _dataset(file: Local, found: list[Series], chosen: int) -> Dataset:
    series = found[chosen]
    image, block = series.image, series.image.memory_block
    t, z, y, x, emission, excitation = (series.dimensions[axis] for axis in (*"tzyx", "emission", "excitation"))
    channels = image.xml_element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    rgb = sorted(channel.attrib["ChannelTag"] for channel in channels) == _COLOUR_TAGS
    channels.sort(key=lambda channel: int(channel.attrib["ChannelTag" if rgb else "BytesInc"]))
    places = itertools.product(excitation.offsets, emission.offsets, (int(c.attrib["BytesInc"]) for c in channels))
    starts = [series.offset + sum(place) for place in places]
    if max(starts) + sum((each.size - 1) * each.stride for each in (t, z, y, x)) >= block.size:
        raise InputError(f"{file}: the pixels of '{series.name}' were not all stored; choose another --series")

    shape: Shape = (t.size, len(starts), z.size, y.size, x.size)
    channel_starts = tuple(block.offset + start for start in starts)
    strides = Strides(channel_starts, t=t.stride, z=z.stride, y=y.stride, x=x.stride)
    names = tuple(channel.get("LUTName", "") for channel in channels)
    return Dataset(
        str(file),
        "LIF",
        StridedRaster(file, shape, image.dtype, strides),
        grid_of(shape, {"z": z.step * 1e6, "y": y.step * 1e6, "x": x.step * 1e6}, "micrometer", t.step),
        names=names if len(set(names)) == len(starts) > 1 and not rgb else (),
        rgb=rgb and len(starts) == 3,
        series=tuple(each.name for each in found),
        chosen=chosen,
        files=(file,),
    )
