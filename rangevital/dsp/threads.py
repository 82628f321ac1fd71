"""Where threads help and where they harm. OMP_NUM_THREADS limits ours, as it does those of BLAS."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache

import threadpoolctl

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


def in_parts(work: Callable[[slice], None], count: int, *, least: int) -> None:
    """Call `work` on slices that together cover `count` items, at the same time. It must let go of Python's lock.

    Waking a thread takes time, so a slice has at `least` so many items.
    """
    pool, threads = _pool(os.getpid())
    parts = min(threads, count, max(1, count // least))
    slices = [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    others = [pool.submit(work, part) for part in slices[1:]]
    for part in slices[:1]:
        work(part)
    for other in others:
        other.result()


class _OneBlasThread:
    """Within `with`, BLAS has one thread. On a window's small matrices, its threads take up to twice as long.

    The limit holds for the whole process, so it is lifted only when the last of the threads that are inside leaves.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit.enter_context(_loaded_libraries().limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.close()


_loaded_libraries = cache(threadpoolctl.ThreadpoolController)  # Searching for them takes milliseconds.

ONE_BLAS_THREAD = _OneBlasThread()
