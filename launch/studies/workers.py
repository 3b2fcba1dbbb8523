"""Spreading independent jobs over this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from itertools import islice
from multiprocessing.connection import wait
from queue import SimpleQueue
from typing import TypeVar

from threadpoolctl import threadpool_limits

from launch.errors import RunError
from launch.runtime.local.cpu_load import cores

Input = TypeVar("Input")
Result = TypeVar("Result")

_QUEUED = 8  # jobs for each worker. Queueing a million at once would take gigabytes.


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
    waiting = enumerate(jobs)
    futures: dict[Future[Result], int] = {}
    finished: SimpleQueue[Future[Result]] = SimpleQueue()
    try:
        for _ in jobs:
            for index, job in islice(waiting, _QUEUED * workers - len(futures)):
                future = pool.submit(work, job)
                futures[future] = index
                future.add_done_callback(finished.put)
            future = finished.get()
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
