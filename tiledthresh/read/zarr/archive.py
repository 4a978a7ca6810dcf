"""Presenting the inside of a zip file as folders and files, so that a zipped Zarr store is read in place."""

import posixpath
import zipfile
from collections import defaultdict
from dataclasses import dataclass, replace

from tiledthresh.read.archives import data_offset, member_path
from tiledthresh.read.probe import ZARR_MARKERS, Probe, is_zip
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.storage import Location


class _Contents:
    """An open zip file, with its members by path and the names in each of its folders."""

    def __init__(self, archive: Location) -> None:
        self.file = zipfile.ZipFile(archive.open())
        # Of members with the same name the last counts, since that is how a zip is updated.
        members = (each for each in self.file.infolist() if not each.is_dir())
        self.members = {member_path(each).lstrip("/"): each for each in members}
        self.folders: dict[str, set[str]] = defaultdict(set)
        for path in self.members:
            while path:
                path, _, name = path.rpartition("/")
                self.folders[path].add(name)


@dataclass(frozen=True)
class ZipPath:
    """A path inside an archive, with as much of a Location as a Zarr store needs."""

    archive: Location
    stamp: str
    path: str = ""

    def __str__(self) -> str:
        return f"{self.archive}/{self.path}".rstrip("/")

    def __truediv__(self, key: str) -> "ZipPath":
        return replace(self, path=f"{self.path}/{key}".strip("/"))

    @property
    def _contents(self) -> _Contents:
        return Handles(_Contents, (self.archive,), self.stamp).shared()

    def is_file(self) -> bool:
        return self.path in self._contents.members

    def children(self) -> list[str]:
        return sorted(self._contents.folders.get(self.path, ()))

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        contents = self._contents
        if (member := contents.members.get(self.path)) is None:
            raise FileNotFoundError(str(self))
        start, end, _ = slice(start, end).indices(member.file_size)
        # A part of an uncompressed member is read directly, since zipfile would read everything before it.
        if member.compress_type == zipfile.ZIP_STORED and end - start < member.file_size:
            first = data_offset(self.archive, member)
            return self.archive.read(first + start, first + end)
        with contents.file.open(member) as file:
            file.seek(start)
            return file.read(end - start)

    def stores(self) -> list[str]:
        """Return the paths of the outermost Zarr stores in the archive."""
        found = {posixpath.dirname(path) for path in self._contents.members if posixpath.basename(path) in ZARR_MARKERS}
        depths = {path: len(path.split("/")) if path else 0 for path in found}
        least = min(depths.values(), default=0)
        return sorted(path for path, depth in depths.items() if depth == least)


def is_zipped_zarr(probe: Probe) -> bool:
    if not is_zip(probe):
        return False
    try:
        return bool(ZipPath(probe.location, probe.location.stamp()).stores())
    except zipfile.BadZipFile:
        return False
