"""What tifffile logs while it works for us.

On damage it often logs and carries on, with fewer pages or with a short tile padded with zeros. A logging filter
would miss that wherever the user has turned its logger down, so its logger is replaced, for our threads only.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tifffile import tifffile

_DAMAGE = (
    "invalid page offset", "invalid offset to", "corrupted tag list", "missing data", "missing ByteCounts",
    "incorrect Strip", "ImageJ series metadata invalid", "circular reference", "truncated tile", "truncated strip",
)  # fmt: skip
_current = threading.local()
_usual_logger = tifffile.logger
tifffile.logger = lambda: getattr(_current, "listener", None) or _usual_logger()


class _Listener:
    def __init__(self) -> None:
        self.damage: list[str] = []

    def __getattr__(self, level: str) -> Any:
        return self._hear

    def _hear(self, message: object, *_: Any, **__: Any) -> None:
        if any(sign in str(message) for sign in _DAMAGE):
            self.damage.append(str(message).rpartition("> ")[2].removesuffix(" padded"))


@contextmanager
def listening() -> Iterator[list[str]]:
    """Collect the messages that tell of damage, and drop the rest."""
    outer, _current.listener = getattr(_current, "listener", None), _Listener()
    try:
        yield _current.listener.damage
    finally:
        _current.listener = outer
