"""The inline clock and a sweep, against the numpy loop that a researcher would write instead.

python benchmarks/virtual_time.py --loop SCRIPT

The script takes NODES and STEPS. It runs hybrid consensus on the heat ring with five rounds of
bursty loss, and prints JSON with `elapsed_s`, the seconds that its steps took.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial

from harness import paired, report

from launch.runtime.local.cpu_load import cores

NODES = 10
STEPS = 500
RING = "ring", f"--nodes={NODES}", "--base=none", f"--steps={STEPS}"

STEPS_ALONE = "s for the steps"
WITH_LAST_COMMIT = "s until the record is closed"
WHOLE_SWEEP = "s of a core for each run, with the command's start-up"


def timed(*words: str) -> tuple[float, dict]:
    """The seconds until a command prints its JSON, and that JSON."""
    command = [sys.executable, "-u", "-m", "launch", *words, "--json"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=errors) as child:
            answer = child.stdout.readline()
            seconds = time.perf_counter() - began
        if child.returncode:
            errors.seek(0)
            raise SystemExit(errors.read())
    return seconds, json.loads(answer)


def inline() -> dict[str, float]:
    """A run's `elapsed_s` ends with its last step, before the last rows are written."""
    seconds, summary = timed(*RING, "--clock=inline")
    timing = summary["timing"]
    return {STEPS_ALONE: timing["elapsed_s"], WITH_LAST_COMMIT: seconds - timing["startup_s"]}


def sweep(runs_for_each_core: int) -> dict[str, float]:
    seconds, _ = timed("sweep", *RING, f"--runs={runs_for_each_core * cores()}")
    return {WHOLE_SWEEP: seconds / runs_for_each_core}


def loop(script: str, *units: str) -> dict[str, float]:
    result = json.loads(subprocess.check_output([sys.executable, script, str(NODES), str(STEPS)]))
    return dict.fromkeys(units, result["elapsed_s"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loop", metavar="SCRIPT", help="the baseline")
    parser.add_argument("--repeats", type=int, default=3, help="pairs of measurements")
    parser.add_argument("--runs", type=int, default=15, help="of the sweep, for each core")
    given = parser.parse_args()
    for title, ours, units in (
        ("inline, with a record", inline, (STEPS_ALONE, WITH_LAST_COMMIT)),
        (f"a sweep on {cores()} cores", partial(sweep, given.runs), (WHOLE_SWEEP,)),
    ):
        if given.loop:
            baseline = partial(loop, given.loop, *units)
            for unit, pairs in paired(ours, baseline, given.repeats).items():
                report(title, unit, pairs, "the loop")
        else:
            for unit, seconds in ours().items():
                print(f"{title}: {seconds:.4g} {unit}; no --loop to compare with", flush=True)
