"""Keeping files open between tasks.

A raster is pickled to reach a worker, and an open file cannot be. So the raster holds `Handles`, which say how to open
the file. Each process opens it on first use and keeps it in a cache.
"""

import os
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar

H = TypeVar("H")


@dataclass(frozen=True)
class Handles(Generic[H]):
    """Gives access to the result of `opener(*arguments)`, which is cached in each process.

    The opener is a class, or a function at the top of a module, so that it can be pickled. `stamp` is that of the
    files, so that a rewritten file never meets its old handle.
    """

    opener: Callable[..., H]
    arguments: tuple[Hashable, ...]
    stamp: str

    def shared(self) -> H:
        """Return the process's one handle, for a kind that threads can use at once. It is never explicitly closed."""
        return _shared(self, os.getpid())

    @contextmanager
    def borrowed(self, merit: Callable[[H], float] = lambda handle: 0) -> Iterator[H]:
        """Lend a handle that no other thread is using: the idle one with the highest `merit`, or a new one.

        The handle is closed after a failure, which may have left it in any state.
        """
        pool = _pool(self, os.getpid())
        with pool.lock:
            pool.idle.sort(key=merit)
            handle = pool.idle.pop() if pool.idle else None
        if handle is None:
            handle = self.opener(*self.arguments)
        try:
            yield handle
        except BaseException:
            _close([handle])
            raise
        with pool.lock:
            pool.idle.append(handle)


class _Pool(Generic[H]):
    """The idle handles of one file. They are closed when the pool is dropped."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: list[H] = []
        weakref.finalize(self, _close, self.idle)


def _close(handles: Iterable[object]) -> None:
    for handle in handles:
        if hasattr(handle, "close"):
            handle.close()


# The process is part of each key, since a forked one would share its parent's file positions.
@lru_cache(maxsize=32)
def _shared(handles: Handles[H], process: int) -> H:
    return handles.opener(*handles.arguments)


@lru_cache(maxsize=16)
def _pool(handles: Handles[H], process: int) -> _Pool[H]:
    return _Pool()


def forget() -> None:
    """Drop this process's handles. Whoever still needs one opens it again."""
    _shared.cache_clear()
    _pool.cache_clear()
