"""What the readers of an image in many files share."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from tiledthresh.storage import Local, Location

T = TypeVar("T")
_AT_ONCE = 16  # requests


def for_each(action: Callable[[Location], T], files: Sequence[Location]) -> list[T]:
    """The results in order. Files on a server are asked side by side, since the time goes in waiting."""
    if all(isinstance(file, Local) for file in files):
        return [action(file) for file in files]
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        return list(threads.map(action, files))


def joint_stamp(files: Sequence[Location]) -> str:
    """Short text that changes when any of the files does."""
    return hashlib.sha256("\n".join(for_each(lambda file: file.stamp(), files)).encode()).hexdigest()
