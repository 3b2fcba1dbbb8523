"""How many sensors keep time, and how fast, beside a bare ZeroMQ loop with a four-state filter.

python benchmarks/real_time.py [target | most | rate | thousand | heat] ...      It needs Linux.
"""

import os
import shlex
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from statistics import median

import numpy as np
import psutil
import zmq
from threadpoolctl import threadpool_limits

import launch

TRACKING = "--plant tracking --algorithm consensus-hybrid --base kalman"
# At a high rate the usual delays last many steps, and refiltering would be all the work.
QUICK = f"{TRACKING} --link 'loss 20%' --uplink 'loss 20%'"
HEAT = "--algorithm reduced-order --base none"
SECONDS = 8
MOST_MISSED = 0.01  # the share of deadlines

Metrics = dict[str, float]


def steps_for(period: float) -> int:
    return max(12, round(SECONDS / period))


def ours(nodes: int, period: float, flags: str = TRACKING) -> Metrics:
    """Costs are from early in the run, in microseconds of processor for a node-step."""
    steps = steps_for(period)
    words = f"ring --nodes {nodes} --period {period} --steps {steps} --rounds 1 {flags} --out a.db"
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
        process = subprocess.Popen([sys.executable, "-m", "launch", *shlex.split(words)], **quiet)

        def summary() -> dict:
            while True:
                with suppress(launch.InputError):
                    found = launch.open_run(Path(folder, "a.db")).summary
                    if found["steps"]:
                        return found
                if process.poll():
                    raise SystemExit(f"launch {words} failed")
                time.sleep(0.2)

        pids = summary()["pids"]
        sample = list(pids["nodes"].values())[:: max(1, nodes // 10)]
        groups = {
            "launcher": [process.pid],
            "netem": [pids["netem"]],
            "base": [pids["base"]],
            "sensor": sample,
        }
        before = {key: busy(group) for key, group in groups.items()}
        began = time.monotonic()
        time.sleep(steps * period / 4)
        memory = psutil.Process(sample[-1]).memory_full_info().pss / 1e6
        done = (time.monotonic() - began) / period
        metrics = {
            f"{key} µs": (busy(group) - before[key])
            / done
            / (len(sample) if key == "sensor" else nodes)
            for key, group in groups.items()
        }
        process.wait()
        timing = summary()["timing"]
    return {
        "missed": timing["missed_deadlines"],
        "s to start": timing["startup_s"],
        "MB a sensor": memory,
        **metrics,
    }


def busy(pids: Iterable[int]) -> float:
    files = (file for pid in pids for file in Path(f"/proc/{pid}/task").glob("*/schedstat"))
    return sum(int(file.read_text().split()[0]) for file in files) / 1e3


def bare_sensor(index: int, period: float, pipe: int) -> None:
    port, start = struct.unpack("qd", os.read(pipe, 16))
    socket = zmq.Context().socket(zmq.DEALER)
    socket.identity = b"%d" % index
    socket.connect(f"tcp://127.0.0.1:{port}")
    P = np.eye(4)
    eye = np.eye(4)
    missed = 0
    for step in range(steps_for(period)):
        time.sleep(max(0, start + step * period - time.monotonic()))
        Y = np.linalg.inv(eye @ P @ eye + eye) + eye
        socket.send(Y.tobytes())
        missed += time.monotonic() > start + (step + 0.5) * period
        time.sleep(max(0, start + (step + 1) * period - time.monotonic()))
        while socket.poll(0):
            Y = (Y + np.frombuffer(socket.recv()).reshape(4, 4)) / 2
        P = np.linalg.inv(Y)
    socket.send(b"%d" % missed)
    socket.close(linger=5000)
    socket.context.term()


def bare(nodes: int, period: float) -> Metrics:
    """No link model, checks, base station, scores or record."""
    pipe, pipe_end = os.pipe()
    pids = []
    for index in range(nodes):
        pid = os.fork()
        if pid == 0:
            bare_sensor(index, period, pipe)
            os._exit(0)
        pids.append(pid)
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.backlog = nodes
        router.linger = 0
        missed = []
        port = router.bind_to_random_port("tcp://127.0.0.1")
        os.write(pipe_end, struct.pack("qd", port, time.monotonic() + 1 + nodes / 100) * nodes)
        while len(missed) < nodes:
            sender, body = router.recv_multipart()
            if len(body) < 128:
                missed.append(int(body))
                continue
            for shift in (-1, 1):
                router.send_multipart([b"%d" % ((int(sender) + shift) % nodes), body])
    for pid in pids:
        os.waitpid(pid, 0)
    return {"missed": sum(missed) / nodes / steps_for(period)}


def show(title: str, metrics: Metrics) -> None:
    print(
        f"{title}: " + "; ".join(f"{key} {value:.3g}" for key, value in metrics.items()), flush=True
    )


def limit(
    title: str,
    ladder: list[float],
    size: Callable[[float], tuple[int, float]],
    flags: str = TRACKING,
) -> None:
    """The last rung at which each keeps time. One miss may be the host's, so it gets two tries."""

    def best(measure: Callable[[int, float], Metrics]) -> float:
        def holds(rung: float) -> bool:
            return any(measure(*size(rung))["missed"] < MOST_MISSED for _ in range(2))

        return max(takewhile(holds, ladder), default=0)

    mine = best(partial(ours, flags=flags))
    theirs = best(bare)
    ratio = mine / theirs if theirs else np.nan
    print(f"{title}: {mine:g}; bare loop {theirs:g}; ratio {ratio:.2f}", flush=True)


def at(title: str, nodes: int, period: float, flags: str = TRACKING) -> None:
    pairs = [(ours(nodes, period, flags), bare(nodes, period)) for _ in range(3)]
    for name, runs in zip((title, "  the bare loop"), zip(*pairs, strict=True), strict=True):
        show(name, {key: median(metrics[key] for metrics in runs) for key in runs[0]})


PARTS = {
    "target": partial(at, "200 sensors at 10 Hz", 200, 0.1),
    "heat": partial(at, "a heat ring of 200 at 10 Hz", 200, 0.1, HEAT),
    "most": partial(
        limit, "most sensors at 10 Hz", [25, 50, 75, 100, 150, 200, 300, 500], lambda n: (n, 0.1)
    ),
    "rate": partial(
        limit,
        "most Hz for 10 sensors",
        [50, 75, 100, 150, 200, 400],
        lambda hz: (10, 1 / hz),
        QUICK,
    ),
    "thousand": partial(
        limit, "most Hz for 1,000 sensors", [0.4, 0.6, 1, 2, 5], lambda hz: (1000, 1 / hz)
    ),
}

if __name__ == "__main__":
    threadpool_limits(1)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
