"""Making sure that a worker in another process reads the same files that were opened here.

A worker on another machine may find an older copy at the same path, and would silently give a wrong mask.
"""

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple
from uuid import uuid4

from tiledthresh.block import Pixels, Plane, Region
from tiledthresh.errors import RunError, cause
from tiledthresh.read.file_sets import map_files
from tiledthresh.source import Given, Wrapper
from tiledthresh.storage import Local, Location, redact
from tiledthresh.version import __version__

_COMPARING = threading.Lock()


class _Seen(NamedTuple):
    stamp: str
    folder: tuple[int, int] | None


class Identity:
    """The files of an image. Their sizes and times are taken when this is first pickled, so threads pay nothing."""

    def __init__(self, files: Sequence[Location]) -> None:
        self.files = tuple(dict.fromkeys(files))

    def confirm(self) -> None:
        """In a worker, raise `RunError` unless the files are the same. In the opening process, do nothing."""

    def __reduce__(self) -> tuple[object, ...]:
        return _Sent, (self._record,)

    @cached_property
    def _record(self) -> "_Record":
        try:
            seen = map_files(lambda file: _Seen(file.stamp(), _folder(file)), self.files)
        except Exception as error:  # raised here, it would pass for something that cannot be pickled
            return _Record(uuid4().hex, __version__, {}, redact(cause(error)))
        return _Record(uuid4().hex, __version__, dict(zip(self.files, seen, strict=True)))


@dataclass(frozen=True)
class _Record:
    token: str
    version: str
    seen: dict[Location, _Seen] = field(compare=False)
    failure: str = ""


class _Sent(Identity):
    """What an `Identity` becomes when it is unpickled in a worker."""

    def __init__(self, record: _Record) -> None:
        self._record = record

    def confirm(self) -> None:
        with _COMPARING:
            _compare(self._record)


@lru_cache(maxsize=64)
def _compare(record: _Record) -> None:
    """Compare the files with the record, once in each process."""
    if record.failure:
        raise RunError(f"cannot tell whether the workers see the same source: {record.failure}")
    if record.version != __version__:
        raise RunError(f"a worker has tiledthresh {__version__}; install version {record.version} on every worker")
    map_files(lambda file: _compare_file(file, record.seen[file]), list(record.seen))


def _compare_file(file: Location, seen: _Seen) -> None:
    try:
        same = (seen.folder is not None and _folder(file) == seen.folder) or file.stamp() == seen.stamp
    except OSError as error:
        raise RunError(f"a worker cannot see {file}: {redact(cause(error))}") from None
    if not same:
        raise RunError(
            f"a worker sees another file at {file}: its size, time or ETag is not the one found here; "
            "use a shared file system, or copies that keep their times"
        )


def _folder(file: Location) -> tuple[int, int] | None:
    """Return a folder's inode and time of change, which no copy shares. None for anything but a local folder.

    If they match, the file system is shared, and the worker need not look at every chunk.
    """
    if not isinstance(file, Local) or file.is_file():
        return None
    status = os.stat(file.path)
    return status.st_ino, status.st_ctime_ns


@dataclass(frozen=True, eq=False)
class Confirmed(Wrapper):
    """A source that checks its files' `identity` before it reads them."""

    identity: Identity

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        self.identity.confirm()
        return self.source.read(planes, region, given)
