"""Which pages of which files make up the images of an OME-TIFF set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import TiffFile

from tiledthresh.errors import InputError
from tiledthresh.read.tiff.layout import opened
from tiledthresh.storage import Location


class Run(NamedTuple):
    """Planes that follow each other in a file."""

    plane: int
    file: Location
    page: int
    length: int | None  # None for all of the file's pages


@dataclass(frozen=True)
class OmeSet:
    named: Location  # the file that the user gave
    home: Location  # the file that holds the description
    root: Element

    @cached_property
    def images(self) -> list[Element]:
        return [image for image in self.root.iterfind("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]

    @cached_property
    def file_names(self) -> set[str]:
        return {link.get("FileName", "") for link in self.root.iterfind(".//{*}TiffData/{*}UUID")}

    def pixels(self, series: int) -> Element:
        return self.images[series].findall("{*}Pixels")[0]

    def sides(self, series: int) -> tuple[int, int]:
        return int(self.pixels(series).attrib["SizeY"]), int(self.pixels(series).attrib["SizeX"])

    def counts(self, series: int) -> dict[str, int]:
        """The numbers of pages along T, C and Z, the slowest first."""
        pixels = self.pixels(series)
        counts = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in reversed(pixels.attrib["DimensionOrder"][2:])}
        channel = pixels.find("{*}Channel")
        samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
        return counts | {"C": max(counts["C"] // samples, 1)}

    def runs(self, series: int) -> Iterator[Run]:
        counts = self.counts(series)
        for data in self.pixels(series).iterfind("{*}TiffData"):
            first = [int(data.get(f"First{axis}", 0)) for axis in counts]
            if all(at < count for at, count in zip(first, counts.values(), strict=True)):
                plane = int(np.ravel_multi_index(first, tuple(counts.values())))
                length = int(data.get("PlaneCount", data.get("NumPlanes", 1 if "IFD" in data.attrib else 0)))
                yield Run(plane, self._file(data.find("{*}UUID")), int(data.get("IFD", 0)), length or None)

    def files(self, series: int) -> list[Location]:
        return list(dict.fromkeys(run.file for run in self.runs(series)))

    def usual_series(self) -> int:
        """The largest image of those that the named file has a part of."""
        every = range(len(self.images))
        own = [series for series in every if self.named in self.files(series)]
        return max(own or every, key=lambda series: math.prod(self.sides(series)))

    def _file(self, link: Element | None) -> Location:
        renamed = self.home.name not in self.file_names
        if link is None or (renamed and link.text == self.root.get("UUID")):
            return self.home
        if not link.get("FileName"):
            raise InputError(f"{self.home} does not name its set's file {link.text}; export the image as one file")
        return _beside(self.home, link.attrib["FileName"])


def set_of(location: Location, file: TiffFile) -> OmeSet | None:
    """The set that a TIFF is part of, or None if it stands alone."""
    text = file.ome_metadata or ""
    if "BinaryOnly" not in text and "FileName" not in text:
        return None
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError:
        return None
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        home = _beside(location, pointer.attrib["MetadataFile"])
        require(home, location)
        return read_set(location, home)
    found = OmeSet(location, location, root)
    partly_here = any(data.find("{*}UUID") is None for data in root.iterfind(".//{*}TiffData"))
    names = found.file_names | {location.name} if partly_here else found.file_names
    return found if len(names) > 1 else None  # a lone file may have been renamed


def read_set(named: Location, home: Location) -> OmeSet:
    """The set that `home` describes, which is a companion file or a TIFF."""
    if home.read(0, 2) in (b"II", b"MM"):
        with opened(home) as file:
            found = OmeSet(named, home, ElementTree.fromstring(file.ome_metadata or "<OME/>"))
    else:
        found = OmeSet(named, home, ElementTree.fromstring(home.read()))
    if not found.images:
        raise InputError(f"{home} is OME-XML that names no TIFF files; convert the image to OME-TIFF")
    return found


def require(member: Location, named: Location) -> None:
    if not member.is_file():
        raise InputError(f"{named} is part of an OME-TIFF set whose file {member} is missing; put it there")


def _beside(location: Location, name: str) -> Location:
    """A file that a description names. Of an absolute path, which is the writer's, only the last part holds."""
    parts = name.replace("\\", "/").removeprefix("./").split("/")
    absolute = not parts[0] or parts[0].endswith(":")
    return location.parent / (parts[-1] if absolute else "/".join(parts))
