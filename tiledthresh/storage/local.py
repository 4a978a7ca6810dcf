"""`Local`, the location of a file or folder on a disk. `Remote` has the same methods for a URL."""

import errno
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from tiledthresh.errors import RunError, cause

Bytes = bytes | bytearray | memoryview
_WRITE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)


@dataclass(frozen=True)
class Local:
    """A file or folder that every worker sees under the same absolute path."""

    path: str

    def __str__(self) -> str:
        return self.path

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    @property
    def parent(self) -> "Local":
        return Local(os.path.dirname(self.path))

    def __truediv__(self, key: str) -> "Local":
        return Local(os.path.join(self.path, key)) if key else self

    def is_file(self) -> bool:
        return os.path.isfile(self.path)

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def size(self) -> int:
        return os.stat(self.path).st_size

    def stamp(self) -> str:
        """Return a text that changes when the file, or any file in the folder, does."""
        status = os.stat(self.path)
        if self.is_file():
            return f"{status.st_size}:{status.st_mtime_ns}"
        size = times = 0
        for folder, _, names in os.walk(self.path):
            for name in names:
                with suppress(OSError):
                    status = os.stat(os.path.join(folder, name))
                    size, times = size + status.st_size, times + status.st_mtime_ns
        return f"{size}:{times}"

    def children(self) -> list[str]:
        """Return the sorted names in this folder, or none if it is not a folder."""
        return sorted(os.listdir(self.path)) if os.path.isdir(self.path) else []

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        """Return the bytes from `start`, which counts from the end if it is negative, up to `end`."""
        with open(self.path, "rb", buffering=0) as file:
            file.seek(start if start >= 0 else max(self.size() + start, 0))
            data = file.read(-1 if end is None else end - start)
            while end is not None and len(data) < end - start and (more := file.read(end - start - len(data))):
                data += more
            return data

    def open(self) -> IO[bytes]:
        return open(self.path, "rb")

    def write(self, key: str, *parts: Bytes) -> None:
        """Store buffers as the file `key` below this folder.

        The folder itself is never made, so a task that outlives its run leaves nothing behind.
        """
        path = os.path.join(self.path, key)
        with reporting_write_errors(path):
            try:
                descriptor = os.open(path, _WRITE, 0o666)
            except FileNotFoundError:
                folder = self.path
                for name in key.split("/")[:-1]:
                    with suppress(FileExistsError):
                        os.mkdir(folder := os.path.join(folder, name))
                descriptor = os.open(path, _WRITE, 0o666)
            try:  # without a file object, whose extra system calls each hand the GIL to another thread
                for part in parts:
                    rest = memoryview(part).cast("B")
                    while rest:
                        rest = rest[os.write(descriptor, rest) :]
            finally:
                os.close(descriptor)

    def write_all(self, objects: Mapping[str, Sequence[Bytes]]) -> None:
        """Write several files below this folder, each from its buffers."""
        for key, parts in objects.items():
            self.write(key, *parts)

    def make(self) -> None:
        """Create this folder and its parents."""
        with reporting_write_errors(self.path):
            os.makedirs(self.path, exist_ok=True)

    def remove(self) -> None:
        """Delete this file, or this folder with all that it holds, if it exists."""
        if os.path.isdir(self.path) and not os.path.islink(self.path):
            shutil.rmtree(self.path, ignore_errors=True)
        else:
            with suppress(FileNotFoundError):
                os.unlink(self.path)


@contextmanager
def reporting_write_errors(path: object) -> Iterator[None]:
    """Turn the operating system's refusal to write into our error."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = "; the disk is full: free some space, then run again with --resume" if full else ""
        raise RunError(f"cannot write {path}: {cause(error)}{advice}") from error
