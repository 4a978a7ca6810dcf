"""Catching the messages that tifffile logs about a damaged file.

On damage it often logs and carries on, with fewer pages or with a short tile padded with zeros. A logging filter would
miss that wherever the user has turned its logger down, so its logger is replaced, for our threads only. The filter
remains for a release of tifffile that gets its logger in another way.
"""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tifffile import TiffFile

_DAMAGE = (
    "invalid page offset", "invalid offset to", "corrupted tag list", "missing data", "missing ByteCounts",
    "incorrect Strip", "ImageJ series metadata invalid", "circular reference", "truncated tile", "truncated strip",
)  # fmt: skip
_current = threading.local()


class _Listener:
    """Stands in for tifffile's logger, and keeps the messages of any level that tell of damage."""

    def __init__(self) -> None:
        self.damage: list[str] = []

    def __getattr__(self, level: str) -> Callable[..., None]:
        return self.hear

    def hear(self, message: object, *_: object, **__: object) -> None:
        if any(sign in str(message) for sign in _DAMAGE):
            self.damage.append(str(message).rpartition("> ")[2].removesuffix(" padded"))


def _listener() -> _Listener | None:
    return getattr(_current, "listener", None)


def _filter_record(record: logging.LogRecord) -> bool:
    """Pass a log record to this thread's listener, if any. Return whether it goes on to the user's handlers."""
    if (listener := _listener()) is None:
        return True
    listener.hear(record.getMessage())
    return False


def _install() -> None:
    logging.getLogger("tifffile").addFilter(_filter_record)
    names = vars(sys.modules[TiffFile.__module__])
    if callable(usual := names.get("logger")):
        names["logger"] = lambda: _listener() or usual()


_install()


@contextmanager
def collecting_damage() -> Iterator[list[str]]:
    """Collect the messages that tell of damage, and drop the rest."""
    outer, _current.listener = _listener(), _Listener()
    try:
        yield _current.listener.damage
    finally:
        _current.listener = outer
