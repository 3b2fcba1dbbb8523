"""Reading a log against its length, and a sweep on two cores against one."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import paired, report

from launch.inputs.logs import read_log

ROWS = 100_000
SENSORS = 50


def write_log(path: Path, rows: int) -> Path:
    times = pd.date_range("2025-01-01", periods=rows // SENSORS, freq="30s").repeat(SENSORS)
    values = np.random.default_rng(0).normal(20, 3, rows).round(3)
    pd.DataFrame({"time": times, "id": np.arange(rows) % SENSORS, "t": values}).to_csv(
        path, index=False
    )
    return path


def reading(path: Path) -> dict[str, float]:
    began = time.perf_counter()
    read_log(path, time="time", sensor="id", value="t")
    seconds = time.perf_counter() - began
    tracemalloc.start()
    read_log(path, time="time", sensor="id", value="t")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"s": seconds, "MB": peak / 1e6}


def sweeping(folder: str, workers: int) -> dict[str, float]:
    words = f"sweep ring --steps 100 --vary rounds=1,3 --runs 20 --workers {workers} --overwrite"
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "launch", *words.split()],
        cwd=folder,
        capture_output=True,
        check=True,
    )
    return {"runs a second": 40 / (time.perf_counter() - began)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        long, short = (write_log(Path(folder, f"{rows}.csv"), rows) for rows in (10 * ROWS, ROWS))
        for unit, pairs in paired(partial(reading, long), partial(reading, short)).items():
            report("a log of a million rows", unit, pairs, "a tenth of it")
        for unit, pairs in paired(
            partial(sweeping, folder, 2), partial(sweeping, folder, 1)
        ).items():
            report("a sweep on two cores", unit, pairs, "on one")
