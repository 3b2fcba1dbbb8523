"""A Dask cluster of real processes, pinned to one address and with no dashboard."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

from commands import eventually


@contextmanager
def running(*words, **options):
    process = subprocess.Popen(list(map(str, words)), **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def dask_cluster(folder, host="127.0.0.1", prefix=(), workers=(("127.0.0.1", ()),) * 2):
    """Each worker is its address, and what its command starts with."""

    def dask(prefix, role, at, *words):
        log = stack.enter_context((folder / f"{role}-{len(list(folder.iterdir()))}.log").open("w"))
        pinned = "--host", at, "--no-dashboard", "--dashboard-address", f"{at}:0"
        command = *prefix, sys.executable, "-m", f"distributed.cli.dask_{role}", *pinned, *words
        return stack.enter_context(running(*command, cwd=folder, stdout=log, stderr=log))

    def address():
        with suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    def registered():
        return sum("Registered to" in log.read_text() for log in folder.glob("worker-*.log"))

    with ExitStack() as stack:
        dask(prefix, "scheduler", host, "--port", 0, "--scheduler-file", "scheduler.json")
        options = eventually(address), "--nthreads", 1, "--no-nanny", "--local-directory", folder
        processes = [dask(start, "worker", at, *options) for at, start in workers]
        eventually(lambda: registered() == len(workers))
        yield SimpleNamespace(address=address(), workers=processes)
