"""Spreading work that lets go of the interpreter's lock over the cores. OMP_NUM_THREADS limits it, as it does BLAS."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

_MOST_THREADS = 8  # Memory is no faster with more.


@cache
def _pool(process: int) -> tuple[ThreadPoolExecutor, int]:
    """A forked process has none of its parent's threads, so each process gets its own."""
    stated = os.environ.get("OMP_NUM_THREADS", "")
    count = os.cpu_count() or 1
    if stated.isdecimal() and int(stated) > 0:
        count = int(stated)
    count = min(count, _MOST_THREADS)
    return ThreadPoolExecutor(count), count


def in_parts(work: Callable[[slice], None], count: int) -> None:
    """Call `work` on slices that together cover `count` items, at the same time."""
    pool, threads = _pool(os.getpid())
    parts = min(threads, count)
    slices = [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    others = [pool.submit(work, part) for part in slices[1:]]
    for part in slices[:1]:
        work(part)
    for other in others:
        other.result()
