"""Frees what finished sources leave behind, so that memory does not grow with the cohort.

A TIFF's table of tiles is megabytes of Python integers in a reference cycle. Python's collector counts containers, and
would let hundreds of those pile up. A collection takes a tenth of a second, so it is not made after every source.
"""

import gc
import sys
import threading
from dataclasses import dataclass, field

from tiledthresh.read.rasters import handles

MOST_OBJECTS = 10**6  # about 40 MB
MOST_SOURCES = 32


@dataclass
class _Leftovers:
    """The counts that tell when the next collection is due."""

    objects: int = 0  # in the process, after the last collection
    sources: int = 0  # since then
    lock: threading.Lock = field(default_factory=threading.Lock)


_leftovers = _Leftovers()


def free_leftovers() -> None:
    """Count one more finished source. If enough has piled up, drop cached file handles and collect garbage."""
    with _leftovers.lock:
        _leftovers.sources += 1
        _leftovers.objects = _leftovers.objects or sys.getallocatedblocks()
        if _leftovers.sources >= MOST_SOURCES or sys.getallocatedblocks() > _leftovers.objects + MOST_OBJECTS:
            handles.forget()
            gc.collect()
            _leftovers.objects, _leftovers.sources = sys.getallocatedblocks(), 0
