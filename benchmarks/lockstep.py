"""Lockstep against a bare ZeroMQ ring, and the cost of a node-step as a run grows.

python benchmarks/lockstep.py [--floor SCRIPT] [ROW ...]

The rows are lockstep-10, lockstep-100, growth and help. Without a script, the first two have no
baseline. The script takes NODES and STEPS, and prints JSON with `startup_s` and
`node_steps_per_s`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w
from harness import BARE_RING, launch, paired, rate_of, report

from launch.scenario.presets import heat


def ours(folder: str, nodes: int, steps: int) -> dict[str, float]:
    """The 20-state heat ring, whose ten sensors are repeated for as many as are wanted."""
    plant, sensors = heat(10).values()
    tables = {
        "plant": {key: np.asarray(value).tolist() for key, value in plant.items()},
        "sensors": [{"C": np.array(sensors[i % 10]["C"]).tolist(), "R": 0.1} for i in range(nodes)],
    }
    path = Path(folder, "ring.toml")
    path.write_text(tomli_w.dumps(tables))
    summary = launch("run", path, *BARE_RING[1:], "--clock", "lockstep", "--steps", steps)
    return rate_of(summary) | {"s to start": summary["timing"]["startup_s"]}


def floor(script: str, nodes: int, steps: int) -> dict[str, float]:
    result = json.loads(subprocess.check_output([sys.executable, script, str(nodes), str(steps)]))
    return {"node-steps a second": result["node_steps_per_s"], "s to start": result["startup_s"]}


def starting(*words: str) -> dict[str, float]:
    began = time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    return {"s": time.perf_counter() - began}


def against_floor(nodes: int, steps: int, folder: str, script: str | None) -> None:
    title = f"lockstep, {nodes} nodes"
    run = partial(ours, folder, nodes, steps)
    if script is None:
        print(f"{title}: " + "; ".join(f"{value:.4g} {unit}" for unit, value in run().items()))
        return
    for unit, pairs in paired(run, partial(floor, script, nodes, steps)).items():
        report(title, unit, pairs, "the floor")


def growth(folder: str, _script: str | None) -> None:
    run = partial(ours, folder)
    unit = "node-steps a second"
    for title, size in (("ten times the nodes", (100, 30)), ("ten times the steps", (10, 3000))):
        report(title, unit, paired(partial(run, *size), partial(run, 10, 300))[unit], "against")


def help_text(_folder: str, _script: str | None) -> None:
    pairs = paired(
        partial(starting, "-m", "launch", "--help"), partial(starting, "-c", "import typer"), 9
    )
    report("launch --help", "s", pairs["s"], "importing typer")


ROWS = {
    "lockstep-10": partial(against_floor, 10, 1500),
    "lockstep-100": partial(against_floor, 100, 150),
    "growth": growth,
    "help": help_text,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW")
    parser.add_argument("--floor", metavar="SCRIPT")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}. Choose from {', '.join(ROWS)}.")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.rows or ROWS:
            ROWS[name](folder, options.floor)
