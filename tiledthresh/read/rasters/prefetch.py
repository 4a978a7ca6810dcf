"""Fetching byte ranges from a server while earlier ones are decoded."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
_AT_ONCE = 16  # requests


class _Pending(NamedTuple, Generic[T]):
    item: T
    size: int
    data: Future[bytes]


def fetched_ahead(
    items: Iterable[T], fetch: Callable[[T], bytes], size: Callable[[T], int], room: int
) -> Iterator[tuple[T, bytes]]:
    """Yield each item with the bytes that `fetch` gives for it, in order, while later ones are fetched in threads.

    The items that wait take at most `room` bytes, unless one alone is larger.
    """
    waiting: deque[_Pending[T]] = deque()
    threads = ThreadPoolExecutor(_AT_ONCE, "tiledthresh-fetch")
    try:
        for item in items:
            while waiting and (len(waiting) == _AT_ONCE or sum(each.size for each in waiting) + size(item) > room):
                yield waiting[0].item, waiting.popleft().data.result()
            waiting.append(_Pending(item, size(item), threads.submit(fetch, item)))
        while waiting:
            yield waiting[0].item, waiting.popleft().data.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
