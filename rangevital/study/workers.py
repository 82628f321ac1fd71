"""Runs tasks on this computer's cores or on a dask cluster. Each way yields a task's index with its outcome."""

import multiprocessing
import os
import uuid
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import Any

from rangevital.errors import LinkError, require
from rangevital.interpreter import prepare_worker
from rangevital.study.task import Outcome, Task, run_task

_THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_CONNECT_S = 10


def _died(task: Task) -> Outcome:
    return Outcome("failed", f"{task.input.path}: its worker died on it again and again. It may need more memory.")


def on_cores(tasks: Sequence[Task], jobs: int) -> Iterator[tuple[int, Outcome]]:
    """Give each worker a pool of its own, as one death breaks a whole pool. Its task is tried once more."""
    waiting, tries = deque(range(len(tasks))), Counter[int]()
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    for name in _THREAD_LIMITS:  # The workers fill the cores already.
        os.environ.setdefault(name, "1")
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                context = multiprocessing.get_context("spawn")
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, prepare_worker)
                try:
                    running[pool.submit(run_task, tasks[waiting[0]])] = waiting[0], pool
                    tries[waiting.popleft()] += 1
                except BrokenProcessPool:  # It died while it had nothing to do.
                    pool.shutdown()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield index, future.result()
                    continue
                pool.shutdown()
                if tries[index] < 2:
                    waiting.append(index)
                else:
                    yield index, _died(tasks[index])
    finally:
        for pool in (*idle, *(pool for _, pool in running.values())):
            pool.shutdown(wait=not running, cancel_futures=True)


def _run_in(folder: Path, task: Task) -> Outcome:
    """A worker was started elsewhere, so the task's paths are made absolute. Messages keep the short ones."""

    def absolute(options: dict[str, Any] | None, key: str) -> Any:
        is_file = options and options.get(key) and (folder / options[key]).exists()
        return options | {key: str(folder / options[key])} if options and is_file else options

    outcome = run_task(
        task._replace(
            input=task.input._replace(path=folder / task.input.path),
            stem=task.stem and folder / task.stem,
            reading=absolute(task.reading, "config"),
            reference=absolute(task.reference, "reference"),
        )
    )
    return (
        outcome
        if task.input.path.is_absolute()
        else outcome._replace(reason=outcome.reason.replace(f"{folder}{os.sep}", ""))
    )


def on_cluster(tasks: Sequence[Task], address: str) -> Iterator[tuple[int, Outcome]]:
    """The scheduler gives a dead worker's tasks to others. All must see the same files under the same paths."""
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LinkError(
            f"No dask scheduler answers at {address} ({error}). Start `dask scheduler`, and check the address."
        ) from error
    with client:
        futures = {
            client.submit(partial(_run_in, Path.cwd(), task), pure=False, key=f"rangevital-{uuid.uuid4()}"): index
            for index, task in enumerate(tasks)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = _died(tasks[futures[future]])
            except Exception as error:  # noqa: BLE001  (Dask passes on whatever went wrong around the task.)
                reason = f"the cluster failed on it ({error!r}). Its workers need this version of rangevital."
                outcome = Outcome("failed", f"{tasks[futures[future]].input.path}: {reason}")
            yield futures[future], outcome
