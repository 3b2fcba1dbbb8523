"""A Dask cluster, for a sweep's runs or a run's sensors."""

import logging
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from launch.errors import RunError
from launch.runtime.local.process_group import LocalProcessGroup
from launch.runtime.remote.agent import run_agent
from launch.runtime.remote.keys import JoinCredentials
from launch.system.version import __version__
from netem import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

_PATIENCE = 20  # seconds for the scheduler to answer, and for a first worker to come
_QUEUED = 4  # jobs for each of the cluster's threads
# A worker's threads share designs and users' modules, and gain nothing from running at once.
_ONE_AT_A_TIME = threading.Lock()


class Cluster:
    """A connection to the Dask scheduler at `address`.

    Raises:
        InputError: It does not answer, lacks Kalmesh, has no workers, or has one without this
            version of Kalmesh.
    """

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
            from distributed.comm.addressing import get_address_host_port
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install the cluster extra: pip install '.[cluster]'"
            ) from None
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            get_address_host_port(address)
        except (ValueError, NotImplementedError):
            raise InputError(
                f'--scheduler: "{address}" is no address. Give one like tcp://127.0.0.1:8786.'
            ) from None
        try:
            self._client: Any = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f'--scheduler: {address} did not answer ({error}). Give the address that "dask '
                f'scheduler" printed.'
            ) from None
        try:
            self._check_scheduler(address)
            self.workers = self._checked_workers(address)
        except BaseException:
            self._client.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def start_agent(self, worker: str, credentials: JoinCredentials) -> Any:
        """Have the worker at the address `worker` join a run. Return the future of that task."""
        return self._client.submit(
            _OpaqueCall(_run_agent, credentials),
            key=_task_key("host"),
            workers=[worker],
            priority=1000,
        )

    def spread(
        self, work: Callable[[Job], Result], jobs: Sequence[Job]
    ) -> Iterator[tuple[int, Result]]:
        """Yield each job's index and result as it finishes. Dask repeats a lost worker's jobs."""
        from distributed import KilledWorker, as_completed

        waiting = enumerate(jobs)
        indices: dict[Any, int] = {}  # by future
        finished: Any = as_completed(loop=self._client.loop)

        def submit() -> None:
            threads = max(1, sum(self._client.nthreads().values()))
            room = _QUEUED * threads - len(indices)
            for index, job in islice(waiting, max(room, 0)):
                future = self._client.submit(
                    _OpaqueCall(_run_alone, work, job), key=_task_key("run")
                )
                indices[future] = index
                finished.add(future)

        try:
            submit()
            for future in finished:
                yield indices.pop(future), future.result()
                submit()
        except KilledWorker:
            raise RunError(
                "one run has killed several workers, perhaps for want of memory."
            ) from None
        except (CancelledError, OSError):
            raise RunError("the scheduler was lost. The same command goes on from here.") from None

    def _check_scheduler(self, address: str) -> None:
        """The scheduler unpickles every task, so it must be able to import this module."""
        module = __name__
        try:
            self._client.run_on_scheduler(lambda: __import__(module).__name__)
        except ImportError as error:
            raise InputError(
                f"--scheduler: the scheduler at {address} cannot import Kalmesh ({error}). "
                f"Install {__version__} there, as on the workers."
            ) from None

    def _checked_workers(self, address: str) -> list[str]:
        try:
            self._client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise InputError(
                f'--scheduler: {address} has no workers. Start some with "dask worker".'
            ) from None
        # A lambda travels as code, so that it runs even where Kalmesh is missing.
        versions = self._client.run(lambda: __import__("launch").__version__, on_error="return")
        for worker, version in versions.items():
            if version != __version__:
                has = f"Kalmesh {version}" if isinstance(version, str) else "no Kalmesh"
                raise InputError(f"--scheduler: {worker} has {has}. Install {__version__} there.")
        return sorted(versions)


class _OpaqueCall:
    """A call that Dask cannot look into. Dask would unpack tuples, and take text for task keys."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function = function
        self._arguments = arguments
        self._version = __version__

    def __call__(self) -> Any:
        if self._version != __version__:  # on a worker that came late
            raise RunError(f"a worker has Kalmesh {__version__}. Install {self._version} there.")
        return self._function(*self._arguments)


def _task_key(kind: str) -> str:
    return f"kalmesh-{kind}-{uuid.uuid4().hex}"


def _run_alone(work: Callable[[Job], Result], job: Job) -> Result:
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return work(job)


def _run_agent(credentials: JoinCredentials) -> None:
    from distributed import secede

    secede()  # It mostly waits, so the worker's thread is free for other tasks.
    run_agent(credentials, LocalProcessGroup)
