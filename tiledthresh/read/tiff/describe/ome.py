"""Parsing the OME-XML of a set of TIFF files, to find which pages of which files make up each image."""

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
from tiledthresh.read.tiff.layout import is_tiff, open_tiff_file
from tiledthresh.storage import Location


class PlaneRun(NamedTuple):
    """Planes, from `plane` on, that are consecutive pages of one file, from `page` on."""

    plane: int
    file: Location
    page: int
    length: int | None  # None for all of the file's pages


@dataclass(frozen=True)
class OmeSet:
    """The description of images that are spread over several OME-TIFF files."""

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
        """Return the height and width of a series."""
        return int(self.pixels(series).attrib["SizeY"]), int(self.pixels(series).attrib["SizeX"])

    def counts(self, series: int) -> dict[str, int]:
        """Return the numbers of pages along T, C and Z, with the slowest axis first."""
        pixels = self.pixels(series)
        counts = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in reversed(pixels.attrib["DimensionOrder"][2:])}
        channel = pixels.find("{*}Channel")
        samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
        return counts | {"C": max(counts["C"] // samples, 1)}

    def runs(self, series: int) -> Iterator[PlaneRun]:
        """Yield where the planes of a series lie, one run for each `TiffData` element."""
        counts = self.counts(series)
        for data in self.pixels(series).iterfind("{*}TiffData"):
            first = [int(data.get(f"First{axis}", 0)) for axis in counts]
            if all(at < count for at, count in zip(first, counts.values(), strict=True)):
                plane = int(np.ravel_multi_index(first, tuple(counts.values())))
                length = int(data.get("PlaneCount", data.get("NumPlanes", 1 if "IFD" in data.attrib else 0)))
                file = self._file(data.find("{*}UUID"))
                yield PlaneRun(plane=plane, file=file, page=int(data.get("IFD", 0)), length=length or None)

    def files(self, series: int) -> list[Location]:
        return list(dict.fromkeys(run.file for run in self.runs(series)))

    def default_series(self) -> int:
        """Return the default series: the largest of the images that the named file holds a part of."""
        every = range(len(self.images))
        own = [series for series in every if self.named in self.files(series)]
        return max(own or every, key=lambda series: math.prod(self.sides(series)))

    def _file(self, link: Element | None) -> Location:
        """Return the file that a `UUID` element points to."""
        renamed = self.home.name not in self.file_names
        if link is None or (renamed and link.text == self.root.get("UUID")):
            return self.home
        if not link.get("FileName"):
            raise InputError(f"{self.home} does not name its set's file {link.text}; export the image as one file")
        return _locate_member(self.home, link.attrib["FileName"])


def find_set(location: Location, file: TiffFile) -> OmeSet | None:
    """Return the set that a TIFF is part of, or None if it stands alone."""
    text = file.ome_metadata or ""
    if "BinaryOnly" not in text and "FileName" not in text:
        return None
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError:
        return None
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        home = _locate_member(location, pointer.attrib["MetadataFile"])
        require_member(home, location)
        return read_set(location, home)
    found = OmeSet(location, location, root)
    partly_here = any(data.find("{*}UUID") is None for data in root.iterfind(".//{*}TiffData"))
    names = found.file_names | {location.name} if partly_here else found.file_names
    return found if len(names) > 1 else None  # a lone file may have been renamed


def read_set(named: Location, home: Location) -> OmeSet:
    """Parse the set that `home`, a companion file or a TIFF, describes. `named` is the file that the user gave."""
    if is_tiff(home):
        with open_tiff_file(home) as file:
            found = OmeSet(named, home, ElementTree.fromstring(file.ome_metadata or "<OME/>"))
    else:
        found = OmeSet(named, home, ElementTree.fromstring(home.read()))
    if not found.images:
        raise InputError(f"{home} is OME-XML that names no TIFF files; convert the image to OME-TIFF")
    return found


def require_member(member: Location, named: Location) -> None:
    """Raise InputError if a file of the set is missing."""
    if not member.is_file():
        raise InputError(f"{named} is part of an OME-TIFF set whose file {member} is missing; put it there")


def _locate_member(location: Location, name: str) -> Location:
    """Locate a file that the description names."""
    # An absolute path is one on the writer's machine, so only its last part is used.
    parts = name.replace("\\", "/").removeprefix("./").split("/")
    absolute = not parts[0] or parts[0].endswith(":")
    return location.parent / (parts[-1] if absolute else "/".join(parts))
