"""Temporary copies of files whose server does not serve byte ranges. Only the thread of the event loop uses them."""

import os
import tempfile
import time
import weakref

FileInfo = dict[str, str | int | None]
MAX_BYTES = 2**26  # bytes
_MAX_FILES = 32  # files
_RECENT_SECONDS = 10  # seconds


class TemporaryCopy:
    """A downloaded file, held in a temporary file, with what the server said about it."""

    def __init__(self, file_info: FileInfo) -> None:
        self.file_info, self.size = file_info, 0
        self._file, self._written = tempfile.TemporaryFile(), time.monotonic()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def is_recent(self) -> bool:
        """Whether it was downloaded within the last few seconds."""
        return time.monotonic() - self._written < _RECENT_SECONDS

    def append(self, data: bytes) -> None:
        self.size += self._file.write(data)
        self._file.flush()
        self._written = time.monotonic()

    def read(self, start: int, end: int | None) -> bytes:
        self._file.seek(min(start, self.size))
        return self._file.read(-1 if end is None else min(end - start, self.size))


# The process is part of the key, since a forked one would share its parent's file positions.
_copies: dict[tuple[int, str], TemporaryCopy] = {}


def find(url: str) -> TemporaryCopy | None:
    """Return this process's copy of a URL, if it has one."""
    return _copies.get((os.getpid(), url))


def keep(url: str, copy: TemporaryCopy) -> None:
    """Remember a copy, and drop the oldest if there are too many."""
    _copies[os.getpid(), url] = copy
    if len(_copies) > _MAX_FILES:
        del _copies[next(iter(_copies))]


def drop(url: str) -> None:
    _copies.pop((os.getpid(), url), None)
