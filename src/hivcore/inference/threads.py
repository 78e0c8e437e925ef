"""Work on threads that live for one call, since a cached pool would hang after a fork."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from hivcore.inputs.errors import check_count

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

MOST_WORKERS = 1024


def count_workers(workers: int) -> int:
    """The number of threads that `workers` asks for; -1 means one for each usable processor."""
    if workers != -1:
        return check_count("workers (or -1 for all)", workers, 1, MOST_WORKERS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    function: Callable[[_Item], _Answer], items: Sequence[_Item], workers: int
) -> Iterator[_Answer]:
    """`map` on threads. For the same bits, cut work into items without regard to `workers`."""
    threads = min(count_workers(workers), len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
