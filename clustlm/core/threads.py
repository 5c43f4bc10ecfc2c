"""Work that releases Python's lock, spread over a few threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from clustlm.core.startup import usable_threads

T = TypeVar("T")
R = TypeVar("R")
MOST_THREADS = 8


def in_order(
    work: Callable[[T], R], items: Iterable[T], threads: int = MOST_THREADS
) -> Iterator[R]:
    """`map` on threads. Unlike `Executor.map`, it reads only a few items ahead of its results."""
    threads, waiting = min(usable_threads(), threads), deque[Future[R]]()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
