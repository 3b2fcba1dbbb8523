"""What kill -9 of the launcher leaves behind, and whether memory grows in a long run.

python benchmarks/endurance.py [MINUTES]      It needs Linux, and the web extra.
"""

import os
import pty
import random
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

import launch

RING = [sys.executable, "-m", "launch", "ring", "--steps", "0", "--out", "a.db"]
PERIOD = 0.1  # seconds
KILLS = 20


def alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_after(seconds: float) -> tuple[float, float]:
    """The seconds until the last child has gone, and at most how many the record lacks."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        run = psutil.Popen(RING, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        time.sleep(seconds)
        children = run.children(recursive=True)
        run.kill()
        killed = time.monotonic()
        run.wait()
        while any(map(alive, children)):
            time.sleep(0.01)
        gone = time.monotonic() - killed
        path = Path(folder, "a.db")
        if not path.exists():
            return gone, 0.0
        summary = launch.open_run(path).summary
    kept = (summary["timing"]["startup_s"] or 0) + summary["steps"] * PERIOD
    return gone, killed - began - kept


def drain(terminal: int) -> None:
    with suppress(OSError):
        while os.read(terminal, 1 << 16):
            pass


def memory(minutes: float) -> None:
    """With the live view on a terminal, and the page being served."""
    screen, terminal = pty.openpty()
    threading.Thread(target=drain, args=[screen], daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        run = psutil.Popen([*RING, "--web"], cwd=folder, stdout=terminal)
        sizes: dict[int, list[float]] = {}
        for _ in range(5):
            time.sleep(12 * minutes)
            for each in [run, *run.children(recursive=True)]:
                sizes.setdefault(each.pid, []).append(each.memory_info().rss / 1e6)
        run.terminate()
        run.wait()
        pids = launch.open_run(Path(folder, "a.db")).summary["pids"]
    names = {run.pid: "launcher", pids["netem"]: "netem", pids["base"]: "base"}
    names |= {pid: f"sensor {name}" for name, pid in pids["nodes"].items()}
    for pid, samples in sizes.items():
        megabytes = " ".join(f"{size:6.1f}" for size in samples)
        print(f"{names.get(pid, 'fork server or page'):20} MB in each fifth: {megabytes}")


if __name__ == "__main__":
    draw = random.Random(0)
    gone, lacking = zip(*(kill_after(draw.uniform(0.2, 6)) for _ in range(KILLS)), strict=True)
    print(f"after {KILLS} kills: children gone within {max(gone):.2f} s", end="; ")
    print(f"the record lacks at most {max(lacking):.2f} s", flush=True)
    memory(float(sys.argv[1]) if sys.argv[1:] else 15)
