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
LARGEST = 2**16  # bytes in an answer that is worth keeping
_KEPT = 256  # answers


@dataclass
class _Memo:
    answers: dict[Hashable, object] = field(default_factory=dict)
    room: int = _KEPT


_current: ContextVar[_Memo | None] = ContextVar("memo", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Cache answers for the length of a `with` block."""
    token = _current.set(memo := _Memo())
    try:
        yield
    finally:
        _current.reset(token)
        memo.answers, memo.room = {}, 0  # a copy of the context may live on


def recalled(question: Hashable, ask: Callable[[], T]) -> T:
    """Return the cached answer to `question`, or call `ask` for it. Outside `remembering`, nothing is cached."""
    memo = _current.get()
    if memo is None:
        return ask()
    if question in memo.answers:
        return cast(T, memo.answers[question])
    answer = ask()
    if len(memo.answers) < memo.room:
        memo.answers[question] = answer
    return answer
