"""The deadlines that networks miss in real time, beside a bare ZeroMQ loop. It needs Linux.

python benchmarks/real_time.py [--floor-live SCRIPT] [--repeats N] [ROW ...]

The script takes NODES, STATES, ROUNDS, PERIOD and STEPS, and prints JSON with `missed_deadlines`.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import psutil

import launch

TRACKING = "--plant tracking"

Metrics = dict[str, float]


class Row(NamedTuple):
    nodes: int
    states: int  # of the plant, for the bare loop
    rounds: int
    speed: str
    flags: str = ""
    period: float = 0.1  # seconds
    steps: int = 60
    repeats: int = 3


ROWS = {
    "ring-20": Row(nodes=20, states=40, rounds=5, speed="1"),
    "tracking-200": Row(nodes=200, states=4, rounds=1, speed="1", flags=TRACKING, steps=50),
    "ring-45-auto": Row(nodes=45, states=90, rounds=5, speed="auto", steps=30),
    "tracking-1000-auto": Row(
        nodes=1000, states=4, rounds=1, speed="auto", flags=TRACKING, steps=25, repeats=1
    ),
}
# These run only when they are named.
FURTHER_ROWS = {
    "tracking-1000-5hz": Row(
        nodes=1000, states=4, rounds=1, speed="1", flags=TRACKING, period=0.2, steps=30, repeats=1
    ),
}


def ours(row: Row) -> Metrics:
    """Costs are from early in the run, in microseconds of processor for a node-step."""
    words = (
        f"ring --nodes {row.nodes} --rounds {row.rounds} --period {row.period} --steps {row.steps} "
        f"--speed {row.speed} {row.flags} --out a.db"
    )
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
        process = subprocess.Popen([sys.executable, "-m", "launch", *shlex.split(words)], **quiet)

        def summary() -> dict[str, Any]:
            while True:
                with suppress(launch.InputError):
                    found = launch.open_run(Path(folder, "a.db")).summary
                    if found["steps"]:
                        return found
                if process.poll():
                    raise SystemExit(f"launch {words} failed")
                time.sleep(0.4)

        costs = costs_of(row, process.pid, summary())
        if process.wait():
            raise SystemExit(f"launch {words} failed")
        timing = summary()["timing"]
    return {
        "% missed": 100 * timing["missed_deadlines"],
        "% late": 100 * timing["late_packets"],
        "speed": timing["speed"],
        "s to start": timing["startup_s"],
        **costs,
    }


def costs_of(row: Row, launcher: int, summary: dict[str, Any]) -> Metrics:
    """Watch a run that is going for a quarter of its steps. Memory is the proportional set size."""
    pids = summary["pids"]
    sample = list(pids["nodes"].values())[:: max(1, row.nodes // 10)]
    shared = {"launcher": [launcher], "netem": pids["proxies"], "base": [pids["base"]]}
    groups = {"sensor": sample, **shared}
    steps = row.steps // 4
    before = {role: busy(group) for role, group in groups.items()}
    time.sleep(steps * row.period / summary["timing"]["speed"])
    costs = {}
    for role, group in groups.items():
        node_steps = steps * (row.nodes if role in shared else len(sample))
        costs[f"{role} µs"] = (busy(group) - before[role]) / node_steps
    memory = median(psutil.Process(pid).memory_full_info().pss for pid in sample[-3:])
    return {"MB a sensor": memory / 1e6, **costs}


def busy(pids: Iterable[int]) -> float:
    files = (file for pid in pids for file in Path(f"/proc/{pid}/task").glob("*/schedstat"))
    return sum(int(file.read_text().split()[0]) for file in files) / 1e3


def bare(script: str, row: Row) -> Metrics:
    arguments = map(str, (row.nodes, row.states, row.rounds, row.period, row.steps))
    result = json.loads(subprocess.check_output([sys.executable, script, *arguments]))
    return {"% missed": 100 * result["missed_deadlines"]}


def show(title: str, runs: list[Metrics]) -> None:
    figures = (f"{key} {median(run[key] for run in runs):.3g}" for key in runs[0])
    each = ", ".join(f"{run['% missed']:.2f}" for run in runs)
    print(f"{title}: {'; '.join(figures)} (% missed in each run: {each})", flush=True)


def measure(name: str, row: Row, script: str | None) -> None:
    mine = []
    theirs = []
    for _ in range(row.repeats):
        mine.append(ours(row))
        if script and row.speed == "1":
            theirs.append(bare(script, row))
    show(name, mine)
    if theirs:
        show("  the bare loop", theirs)
        gaps = [a["% missed"] - b["% missed"] for a, b in zip(mine, theirs, strict=True)]
        print(f"  points more missed than the bare loop: {median(gaps):.2f}", flush=True)


if __name__ == "__main__":
    known = ROWS | FURTHER_ROWS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(known))
    parser.add_argument("--floor-live", metavar="SCRIPT")
    parser.add_argument("--repeats", type=int, metavar="N")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(known):
        parser.error(f"there is no row {min(unknown)}. Choose from {', '.join(known)}.")
    for name in options.rows or ROWS:
        row = known[name]
        measure(name, row._replace(repeats=options.repeats or row.repeats), options.floor_live)
