"""Spreading independent jobs over this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from multiprocessing.connection import wait
from typing import TypeVar

from threadpoolctl import threadpool_limits

from launch.errors import RunError
from launch.runtime.local.cpu_load import cores

Input = TypeVar("Input")
Result = TypeVar("Result")


def spread(
    work: Callable[[Input], Result], jobs: Sequence[Input], workers: int | None = None
) -> Iterator[tuple[int, Result]]:
    """Call `work` on each of `jobs`, and yield each job's index and result as it finishes.

    There are at most `workers` processes, or one for each core. None outlives this process.
    """
    workers = min(workers or cores(), len(jobs))
    if workers <= 1:
        with threadpool_limits(1):
            yield from enumerate(map(work, jobs))
        return
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker)
    try:
        futures = {pool.submit(work, job): index for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenExecutor:
        raise RunError("a worker process was killed, perhaps for want of memory.") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # Whatever an estimator prints must not spoil --json.
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(0)
