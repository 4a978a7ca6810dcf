"""Telling whether two locations are the same, or one lies inside the other, however each is spelt."""

import os
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

from tiledthresh.storage.local import Local
from tiledthresh.storage.remote import Remote


@dataclass(frozen=True)
class LocationIdentity:
    """The identifiers of a location (`own`), and those of the folders that contain it (`around`).

    One identifier is the resolved path. Another is the device and inode number, which sees through hard links, mounts
    and file systems that ignore case.
    """

    own: set[Hashable]
    around: set[Hashable]

    @classmethod
    def of(cls, location: Local | Remote) -> "LocationIdentity":
        if isinstance(location, Remote):
            parts = location.path.split("/")
            return cls({location.path}, {"/".join(parts[:end]) for end in range(3, len(parts))})
        path = os.path.realpath(location.path)
        own, around = _identifiers(path), set()
        while (parent := os.path.dirname(path)) != path:
            around |= _identifiers(path := parent)
        return cls(own, around)

    def relation(self, other: "LocationIdentity") -> str | None:
        """Return "is", "holds" or "lies inside" for how this location stands to `other`, or None if they are apart."""
        if self.own & other.own:
            return "is"
        if self.own & other.around:
            return "holds"
        return "lies inside" if self.around & other.own else None


def _identifiers(path: str) -> set[Hashable]:
    """Return the identifiers of a local path: its normalised name and, if it exists, its device and inode."""
    name = os.path.normcase(path).replace("\\\\?\\unc\\", "\\\\").removeprefix("\\\\?\\")  # Windows's long forms
    marks: set[Hashable] = {name.rstrip(os.path.sep)}
    with suppress(OSError):
        status = os.stat(path)
        if status.st_ino:  # some network drives give every file the number 0
            marks.add((status.st_dev, status.st_ino))
    return marks
