"""Finds the images in the files, folders and lists that the user names. An image of several files counts once."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from tiledthresh.errors import TiledThreshError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.finding.file_kinds import (
    RECORDS,
    has_image_suffix,
    is_meant_as_image,
    is_our_store,
    is_stray,
    reader_of,
)
from tiledthresh.read.finding.freeing_memory import free_leftovers
from tiledthresh.read.finding.source_lists import is_list, read_list
from tiledthresh.read.probe import Probe
from tiledthresh.read.products.recognise import LANDSAT_METADATA
from tiledthresh.storage import Local, Location, locate, redact

_STORES = ("Zarr", "N5", "Sentinel-1", "Sentinel-2")  # a folder that is one image, whatever else it holds
_GROUPS = ("Landsat", "DICOM slide folder", "DICOM")  # one that may as well hold several
SYSTEM_NAMES = (".", "__MACOSX", "@eaDir", "$RECYCLE.BIN")


class FoundSources(NamedTuple):
    """The images that `find_sources` found, and what it passed over."""

    sources: list[str]
    skipped: list[str]  # stray files, and earlier results; not the parts of a source
    warnings: list[str]


class Candidate(NamedTuple):
    """A candidate source, with all the files that belong to it."""

    source: str
    files: frozenset[str]
    format: str = ""
    series: int | None = None  # if its files hold several

    def covers(self, other: "Candidate") -> bool:
        """Return whether the other image is only a part of this one, or the same."""
        # The positions of one set share the file that describes them, and yet are images of their own.
        siblings = self.format == other.format and None not in (self.series, other.series)
        return other.files <= self.files and not (siblings and self.series != other.series)


def find_sources(given: Sequence[str | os.PathLike[str]], reading: Reading | None = None) -> FoundSources:
    """List the images that `run_batch` would do. Folders are searched at any depth.

    Args:
        given: Images, folders, or text files that list them. An image that is named outright is a source even if it is
            missing or damaged, so that it is reported as failed.
        reading: Options for opening the files. Only `array` and `axes` matter.

    Returns:
        A named tuple of the `sources`, the `skipped` files (strays and earlier results), and any `warnings`.
    """
    search = Search(reading or Reading())
    images = [image for each in given for image in search.named(os.fspath(each), lists=True)]
    return FoundSources([image.source for image in without_parts(images)], search.skipped, search.warnings)


def address_in(address: str, name: str) -> str:
    """Return the address of an entry in a folder, keeping a URL's query."""
    if "://" not in address:
        return (locate(address) / name).path
    path, mark, query = address.partition("?")
    return f"{path.rstrip('/')}/{name}{mark}{query}"


@dataclass
class Search:
    """One search for images, which collects skipped files and warnings on its way."""

    reading: Reading
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    parts: set[str] = field(default_factory=set)  # of images found so far, so that a set is opened only once
    visited: set[str] = field(default_factory=set)  # folders, against links that lead in a circle

    def named(self, source: str, lists: bool) -> Iterator[Candidate]:
        """Yield the images in something that the user named. With `lists`, it may be a list of sources."""
        try:
            probe = Probe(location := locate(source))
            is_local = isinstance(location, Local)
            if not has_image_suffix(location.name) or (is_local and not probe.is_file):
                if location.children() or (is_local and os.path.isdir(location.path)):
                    yield from self._folder(source, probe)
                    return
                if lists and isinstance(location, Local) and is_list(probe):
                    yield from self._listed(location)
                    return
            yield from self._file(source, probe, named=True) if is_local else [single_file(source)]
        except (TiledThreshError, OSError):  # running it gives the reason
            yield single_file(source)

    def _listed(self, file: Local) -> Iterator[Candidate]:
        entries, warnings = read_list(file)
        self.warnings += warnings
        for entry in entries:
            yield from self.named(entry, lists=False)

    def _folder(self, source: str, probe: Probe) -> Iterator[Candidate]:
        folder, reader = probe.location, reader_of(probe)
        if (real := os.path.realpath(folder.path)) in self.visited:
            return
        self.visited.add(real)
        if reader == "BEAM-DIMAP":  # the .data folder, for which its .dim stands
            yield single_file(_snap_header(source))
        elif reader in _STORES or has_image_suffix(folder.name):
            yield single_file(source)
        elif whole := self._as_one_image(source, folder) if reader in _GROUPS else None:
            yield whole
        elif not (folder / "Slidedat.ini").is_file():  # which makes it the inside of a MIRAX slide
            for name in folder.children():
                if not name.startswith(SYSTEM_NAMES):
                    yield from self.entry(address_in(source, name))

    def entry(self, source: str) -> Iterator[Candidate]:
        """Yield the images in something that was found in a folder."""
        probe = Probe(location := locate(source))
        try:
            if probe.is_file:
                yield from self._file(source, probe, named=False)
            elif (location / RECORDS).children() or is_our_store(location):
                self.skipped.append(redact(source))
            elif location.children() or has_image_suffix(location.name):
                yield from self._folder(source, probe)
                self._warn_of_slices(source, probe)
        except (TiledThreshError, OSError):
            yield single_file(source)

    def _warn_of_slices(self, source: str, probe: Probe) -> None:
        if reader_of(probe) == "slices" and (stack := self._try_open(source)) and stack.format.endswith("slices"):
            self.warnings.append(
                f"the numbered images in {probe.location} were taken one by one; if they are the slices of a stack, "
                f"name it as a quoted glob, such as '{probe.location}/*'"
            )

    def _file(self, source: str, probe: Probe, named: bool) -> Iterator[Candidate]:
        location = probe.location
        if location.path in self.parts:
            return
        if (is_stray(location.name) and probe.is_file) or (not named and is_list(probe)):
            self.skipped.append(redact(source))
        elif dataset := self._try_open(source):
            yield self._image(source, dataset)
        elif named or is_meant_as_image(probe):
            yield single_file(source)
        else:
            self.skipped.append(redact(source))

    def _as_one_image(self, source: str, folder: Location) -> Candidate | None:
        """Return the folder as one image, or None if it holds others too, or a series in each file."""
        dataset = self._try_open(source)
        if dataset is None or (len(dataset.series) > 1 and len(dataset.files) == 1):
            return None
        own = _files(dataset)
        for name in folder.children():
            other = Probe(folder / name)
            is_other = not name.startswith(SYSTEM_NAMES) and other.location.path not in own
            if is_other and (other.location.children() or (is_meant_as_image(other) and reader_of(other) != "DICOM")):
                return None
        return Candidate(source, frozenset({folder.path, *own}))

    def _try_open(self, source: str) -> Dataset | None:
        free_leftovers()
        with suppress(TiledThreshError):
            return open_dataset(source, Reading(array=self.reading.array, axes=self.reading.axes))
        return None

    def _image(self, source: str, dataset: Dataset) -> Candidate:
        files = frozenset({locate(source).path, *_files(dataset)})
        if len(dataset.series) > 1:
            return Candidate(source, files, dataset.format, dataset.chosen)
        self.parts |= files
        return Candidate(source, files)


def single_file(source: str) -> Candidate:
    """Return a candidate that is taken to have no other files."""
    with suppress(TiledThreshError):
        return Candidate(source, frozenset({locate(source).path}))
    return Candidate(source, frozenset({source}))


def _snap_header(folder: str) -> str:
    """Return the address of the .dim file beside a .data folder, keeping a URL's query."""
    path, mark, query = folder.partition("?") if "://" in folder else (locate(folder).path, "", "")
    return f"{path.rstrip('/').removesuffix('.data')}.dim{mark}{query}"


def _files(dataset: Dataset) -> set[str]:
    """Return the files that a dataset's pixels depend on, and those that are delivered with them."""
    files = {file.path for file in dataset.files}
    for file in dataset.files:
        if scene := LANDSAT_METADATA.fullmatch(file.name):
            files |= {(file.parent / name).path for name in file.parent.children() if name.startswith(scene["scene"])}
        elif file.name.lower().endswith((".vms", ".vmu")):
            files.add(f"{file.path[:-4]}_macro.jpg")
    if dataset.parts and dataset.name.lower().endswith(".json"):
        files |= _assets(dataset.files[0])
    return files


def _assets(item: Location) -> set[str]:
    """Return the files that a STAC item names beside itself."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        links = [asset["href"] for asset in json.loads(item.read())["assets"].values()]
        return {(item.parent / link.removeprefix("./")).path for link in links}
    return set()


def without_parts(images: list[Candidate]) -> list[Candidate]:
    """Return the images in order, without any whose files all belong to a larger or an earlier equal one."""
    holders: dict[str, list[Candidate]] = {}
    kept = set()
    for index, image in sorted(enumerate(images), key=lambda each: -len(each[1].files)):
        if not any(other.covers(image) for other in holders.get(min(image.files), ())):
            kept.add(index)
            for file in image.files:
                holders.setdefault(file, []).append(image)
    return [image for index, image in enumerate(images) if index in kept]
