"""What the benchmarks share: ours and a baseline are measured in turn, and compared in pairs."""

import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from statistics import median
from typing import Any

Measure = Callable[[], dict[str, float]]
Pairs = list[tuple[float, float]]

BARE_RING = "ring", "--rounds=1", "--link=none", "--algorithm=consensus-information", "--base=none"


def launch(*words: object) -> dict[str, Any]:
    """The summary of a command that runs a network. Its record is written, and then removed."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "launch", *map(str, words), "--json"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout)


def rate_of(summary: dict[str, Any]) -> dict[str, float]:
    work = summary["steps"] * len(summary["pids"]["nodes"])
    return {"node-steps a second": work / summary["timing"]["elapsed_s"]}


def paired(ours: Measure, baseline: Measure, repeats: int = 3) -> dict[str, Pairs]:
    pairs: dict[str, Pairs] = defaultdict(list)
    for _ in range(repeats):
        mine = ours()
        theirs = baseline()
        for key in theirs:
            pairs[key].append((mine[key], theirs[key]))
    return pairs


def report(title: str, unit: str, pairs: Pairs, baseline: str) -> None:
    ours, theirs = (median(column) for column in zip(*pairs, strict=True))
    ratio = median(a / b for a, b in pairs)
    print(f"{title}: {ours:.4g} {unit}; {baseline} {theirs:.4g}; ratio {ratio:.2f}", flush=True)
