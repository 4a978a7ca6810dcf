"""Helpers for an image that is spread over many files, such as a folder of slices or an OME-TIFF set."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from tiledthresh.storage import Local, Location

T = TypeVar("T")
PARALLEL_READS = 16  # requests to a server that one reader has under way at a time


def map_files(action: Callable[[Location], T], files: Sequence[Location]) -> list[T]:
    """Call `action` on each file, and return the results in order."""
    # Files on a server are asked in parallel, since the time goes in waiting.
    if all(isinstance(file, Local) for file in files):
        return [action(file) for file in files]
    with ThreadPoolExecutor(PARALLEL_READS) as threads:
        return list(threads.map(action, files))


def joint_stamp(files: Sequence[Location]) -> str:
    """Return a short text that changes when any of the files does."""
    return hashlib.sha256("\n".join(map_files(lambda file: file.stamp(), files)).encode()).hexdigest()
