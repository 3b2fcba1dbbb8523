"""Spreading independent jobs over this machine's cores."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from itertools import islice
from multiprocessing.connection import wait
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from launch.errors import RunError
from launch.process_settings import RARE_COLLECTIONS
from launch.runtime.local.cpu_load import cores
from launch.runtime.local.interpreters import forks

Input = TypeVar("Input")
Result = TypeVar("Result")

_QUEUED = 8  # jobs for each worker. Queueing a million at once would take gigabytes.


def spread(
    work: Callable[[Input], Result],
    jobs: Sequence[Input],
    workers: int | None = None,
    *,
    may_fork: bool = True,
) -> Iterator[tuple[int, Result]]:
    """Call `work` on each of `jobs`, and yield each job's index and result as it finishes.

    The processes start within this call. None outlives the iterator, or this process.

    Args:
        work: Does one job.
        jobs: What `work` is called with.
        workers: The most processes to use, or None for one for each core.
        may_fork: Whether the processes may be copies of this one, which saves them their imports.
            They are new interpreters all the same if this process has other threads.
    """
    workers = min(workers or cores(), len(jobs))
    if workers <= 1:
        return _in_this_process(work, jobs)
    method = "fork" if may_fork and forks() and _has_one_thread() else "spawn"
    results = _in_processes(work, jobs, workers, method)
    next(results)  # The caller may start threads before it asks for the first result.
    return results


def _has_one_thread() -> bool:
    """Whether that is sure. Threads that compiled libraries have started count too."""
    return len(list(Path("/proc/self/task").glob("*"))) == 1


def _in_this_process(
    work: Callable[[Input], Result], jobs: Sequence[Input]
) -> Iterator[tuple[int, Result]]:
    with threadpool_limits(1):
        yield from enumerate(map(work, jobs))


def _in_processes(
    work: Callable[[Input], Result], jobs: Sequence[Input], workers: int, method: str
) -> Generator[Any, None, None]:
    """Yield None once the processes are started, and then what `spread` yields."""
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context(method)
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker)
    waiting = enumerate(jobs)
    futures: dict[Future[Result], int] = {}
    finished: SimpleQueue[Future[Result]] = SimpleQueue()

    def fill_queue() -> None:
        for index, job in islice(waiting, _QUEUED * workers - len(futures)):
            future = pool.submit(work, job)
            futures[future] = index
            future.add_done_callback(finished.put)

    try:
        fill_queue()
        yield None
        for _ in jobs:
            fill_queue()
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
    gc.freeze()  # The collector need not visit the imported modules again and again.
    gc.set_threshold(RARE_COLLECTIONS)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(0)
