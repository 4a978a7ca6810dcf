"""A short-lived cache of a server's answers.

While one source is being opened, several libraries ask for the same sizes and headers. With this, each is requested
once.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar, cast

T = TypeVar("T")
MAX_ANSWER_BYTES = 2**16  # bytes in an answer that is worth keeping
_MAX_ANSWERS = 256  # answers


@dataclass
class _Cache:
    answers: dict[Hashable, object] = field(default_factory=dict)
    room: int = _MAX_ANSWERS


_current: ContextVar[_Cache | None] = ContextVar("request_cache", default=None)


@contextmanager
def caching_requests() -> Iterator[None]:
    """Cache answers for the length of a `with` block."""
    token = _current.set(cache := _Cache())
    try:
        yield
    finally:
        _current.reset(token)
        cache.answers, cache.room = {}, 0  # a copy of the context may live on


def cached(question: Hashable, ask: Callable[[], T]) -> T:
    """Return the cached answer to `question`, or call `ask` for it. Outside `caching_requests`, nothing is cached."""
    cache = _current.get()
    if cache is None:
        return ask()
    if question in cache.answers:
        return cast(T, cache.answers[question])
    answer = ask()
    if len(cache.answers) < cache.room:
        cache.answers[question] = answer
    return answer
