"""Fetching byte ranges from a server while earlier ones are decoded."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, NamedTuple, TypeVar

from tiledthresh.read.file_sets import PARALLEL_READS

T = TypeVar("T")


class _Pending(NamedTuple, Generic[T]):
    item: T
    size: int
    data: Future[bytes]


def prefetch(
    items: Iterable[T], fetch: Callable[[T], bytes], size: Callable[[T], int], room: int
) -> Iterator[tuple[T, bytes]]:
    """Yield each item with the bytes that `fetch` gives for it, in order, while later ones are fetched in threads.

    The items that wait take at most `room` bytes, unless one alone is larger.
    """
    waiting: deque[_Pending[T]] = deque()
    threads = ThreadPoolExecutor(PARALLEL_READS, "tiledthresh-fetch")
    try:
        for item in items:
            while waiting and (
                len(waiting) == PARALLEL_READS or sum(each.size for each in waiting) + size(item) > room
            ):
                yield waiting[0].item, waiting.popleft().data.result()
            waiting.append(_Pending(item, size(item), threads.submit(fetch, item)))
        while waiting:
            yield waiting[0].item, waiting.popleft().data.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
