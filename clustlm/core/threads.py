"""Work that releases Python's lock, spread over a few threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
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


def on_threads(work: Callable[[int], R], threads: int) -> R:
    """Call `work` with each thread's number, side by side, and return the result of number 0.

    That one runs on the caller's thread. All the calls have ended when this returns or raises.
    """
    helpers = [_helpers(os.getpid()).submit(work, number) for number in range(1, threads)]
    try:
        return work(0)
    finally:
        wait(helpers)
        for helper in helpers:
            helper.result()  # raises what the helper raised


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Threads that are kept between calls. A forked child has none of them, and makes its own."""
    return ThreadPoolExecutor(64)
