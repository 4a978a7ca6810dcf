"""Finds the scenes of a mosaic, in their order. They are named as for a batch, or by a glob or a STAC collection."""

import fnmatch
import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.options import Reading, is_path
from tiledthresh.read import open_dataset, open_guarded
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.file_sets import map_files
from tiledthresh.read.finding.file_kinds import has_image_suffix, is_our_result
from tiledthresh.read.finding.sources import SYSTEM_NAMES, Candidate, Search, address_in, single_file, without_parts
from tiledthresh.read.probe import Probe
from tiledthresh.read.products.recognise import is_stac
from tiledthresh.storage import Local, Location, Remote, locate, redact
from tiledthresh.storage.request_cache import caching_requests

Opener = Callable[[Reading], Dataset]


class FoundScenes(NamedTuple):
    openers: list[Opener]  # one for each scene
    is_remote: bool  # whether opening them may have to wait for a server
    warnings: list[str]


def find_scenes(given: Sequence[object], reading: Reading) -> FoundScenes:
    """Return the scenes in these paths, URLs and arrays. Raise `InputError` if there is none."""
    search, openers = _SceneSearch(reading), list[Opener]()
    for are_paths, group in groupby(given, is_path):
        if are_paths:
            openers += search.scenes([os.fspath(each) for each in group if is_path(each)])
        else:
            openers += [partial(open_dataset, each) for each in group]
    if not openers:
        raise InputError(f"there is no scene to make a mosaic of in {redact(', '.join(map(str, given))) or 'the list'}")
    return FoundScenes(openers, search.is_remote, search.warnings)


@dataclass
class _SceneSearch(Search):
    """A batch's search that also expands globs, and takes a TIFF by its name, so that tiles are opened only once."""

    outright: set[str] = field(default_factory=set)  # the sources that were named, and not found in a folder
    is_remote: bool = False

    def scenes(self, sources: list[str]) -> Iterator[Opener]:
        found = [each.source for each in without_parts([one for each in sources for one in self.named(each, True)])]
        self.is_remote |= any(isinstance(locate(each), Remote) for each in found)
        kinds = dict(zip(found, map_files(_kind, [locate(each) for each in found]), strict=True))
        # Masks can be joined too. But among other images, a result is the output of an earlier run.
        are_all_results = set(kinds.values()) == {"result"}
        for source, kind in kinds.items():
            if kind == "STAC":
                yield from self._items(locate(source))
            elif kind == "image" or are_all_results:
                yield partial(open_dataset, source)
            elif source in self.outright:
                self.warnings.append(f"{redact(source)} is a result of tiledthresh, and is left out of the mosaic")

    def named(self, source: str, lists: bool) -> Iterator[Candidate]:
        location = locate(source)
        if _is_glob(location):
            if not (matches := _matches(source, location)):
                raise InputError(f"{location} matches no file")
            for match in matches:
                yield from self.entry(match)
        else:
            self.outright.add(source)
            yield from [single_file(source)] if _is_plain_tiff(source) else super().named(source, lists)

    def entry(self, source: str) -> Iterator[Candidate]:
        if _is_plain_tiff(source):
            yield single_file(source)
        elif self._is_picture(source):
            self.warnings.append(f"{redact(source)} is a picture with no position, and is left out of the mosaic")
        else:
            yield from super().entry(source)

    def _is_picture(self, source: str) -> bool:
        """Whether this is a PNG or JPEG file that is not on a map, such as a preview."""
        if not locate(source).name.lower().endswith((".png", ".jpg", ".jpeg")):
            return False
        dataset = self._try_open(source)
        return dataset is not None and dataset.grid.georeference is None

    def _warn_of_slices(self, source: str, probe: Probe) -> None:
        """Numbered files are no surprise in a mosaic."""

    def _items(self, location: Location) -> Iterator[Opener]:
        from tiledthresh.read.products.stac_collections import list_items

        self.is_remote = True  # the assets of a saved search are usually on a server
        for item in list_items(location, self.warnings):
            yield partial(_open_item, item.location, item.open)


def _open_item(location: Location, open_item: Opener, reading: Reading) -> Dataset:
    return open_guarded(location, partial(open_item, reading))


def _kind(location: Location) -> str:
    """Return "result" for a result of ours, "STAC" for an item or a collection, and "image" for anything else."""
    with caching_requests(), suppress(OSError):  # opening it gives the reason
        if is_our_result(location):
            return "result"
        if not has_image_suffix(location.name) and is_stac(Probe(location)):
            return "STAC"
    return "image"


def _is_plain_tiff(source: str) -> bool:
    name = locate(source).name.lower()
    return name.endswith((".tif", ".tiff")) and ".ome." not in name  # an OME-TIFF may be one file of a set


def _is_glob(location: Location) -> bool:
    if isinstance(location, Remote) and not location.in_bucket:
        return False
    pattern = location.path if isinstance(location, Local) else location.name
    return any(sign in pattern for sign in "*?[") and not location.exists()


def _matches(source: str, location: Location) -> list[str]:
    """Return what a glob matches, in the order of the names. In a bucket, only the last name can be a pattern."""
    if isinstance(location, Local):
        # The pattern as it was given, since the name of the current folder may have brackets in it.
        pattern = location.path if "://" in source else os.path.expanduser(source)
        return sorted(glob.glob(pattern, recursive=True))
    path, mark, query = source.partition("?")
    folder = path.rstrip("/").rpartition("/")[0] + mark + query
    names = fnmatch.filter(location.parent.children(), location.name)
    return [address_in(folder, name) for name in names if not name.startswith(SYSTEM_NAMES)]
