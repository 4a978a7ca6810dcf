"""Whether two places are one, or one lies in the other, however each is spelt."""

import os
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

from tiledthresh.storage.local import Local
from tiledthresh.storage.remote import Remote


@dataclass(frozen=True)
class Place:
    """The marks that a place is known by, and those of the folders around it.

    A name is one mark. A file's number is another, which sees through hard links, mounts and ignored case.
    """

    own: set[Hashable]
    around: set[Hashable]

    @classmethod
    def of(cls, location: Local | Remote) -> "Place":
        if isinstance(location, Remote):
            parts = location.path.split("/")
            return cls({location.path}, {"/".join(parts[:end]) for end in range(3, len(parts))})
        path = os.path.realpath(location.path)
        own, around = _marks(path), set()
        while (parent := os.path.dirname(path)) != path:
            around |= _marks(path := parent)
        return cls(own, around)

    def relation(self, other: "Place") -> str | None:
        if self.own & other.own:
            return "is"
        if self.own & other.around:
            return "holds"
        return "lies inside" if self.around & other.own else None


def _marks(path: str) -> set[Hashable]:
    name = os.path.normcase(path).replace("\\\\?\\unc\\", "\\\\").removeprefix("\\\\?\\")  # Windows's long forms
    marks: set[Hashable] = {name.rstrip(os.path.sep)}
    with suppress(OSError):
        status = os.stat(path)
        if status.st_ino:  # some network drives give every file the number 0
            marks.add((status.st_dev, status.st_ino))
    return marks
