"""Random fault schedules on real processes: no hang, no process left, and every record sound.

python benchmarks/chaos.py [RUNS [FIRST_SEED]]
"""

import random
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

import launch
from launch.results.record.reader import Record
from launch.runtime.verify import check

STEPS = 24
NODES = 4
ALGORITHMS = ["consensus-hybrid", "flooding", "reduced-order", "consensus-ratio", "two-stage"]
ESTIMATORS = ["kalman", "fusion-estimates", "kalman-resend", "constant-gain", "fusion-partial-sums"]


def scenario(seed: int) -> dict[str, object]:
    draw = random.Random(seed)

    def fault() -> str:
        a = draw.randrange(NODES)
        b = (a + 1) % NODES
        participant = draw.choice([a, a, "base"])
        anyone = draw.choice([a, a, "base", "netem"])
        return draw.choice(
            [
                *(f"{action} {anyone}" for action in ("kill", "restart", "restart", "start")),
                *(f"{action} {participant}" for action in ("pause", "resume", "cut", "heal")),
                *(
                    f"cut {a} {b}",
                    f"partition {a} {b}",
                    "heal",
                    f"link {a} {b} loss 50% delay 2steps",
                ),
                *(f"stick {a}", f"drift {a} 0.1", f"spike {a} 9", f"mend {a}"),
            ]
        )

    timing_errors = {
        "sensors[0].clock": {
            "offset": draw.uniform(-0.1, 0.1),
            "drift": draw.uniform(-0.1, 0.1),
            "jitter": 0.01,
        },
        "sensors[1].duty": {"awake": draw.randint(1, 4), "asleep": draw.randint(1, 4)},
    }
    return {
        "nodes": NODES,
        "steps": STEPS,
        "period": 0.05,
        "rounds": 2,
        "seed": seed,
        "proxies": 1 + seed // 2 % 3,
        "algorithm": draw.sample(ALGORITHMS, 2),
        "base": draw.sample(ESTIMATORS, 2),
        "fault": [f"{draw.randrange(STEPS)}: {fault()}" for _ in range(draw.randint(3, 12))],
        "set": {key: value for key, value in timing_errors.items() if draw.random() < 0.4},
    }


def trial(seed: int) -> str | None:
    """What is wrong with this seed's run, if anything. Even seeds run in real time."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        clock = "lockstep" if seed % 2 else "realtime"
        earlier = set(psutil.Process().children(recursive=True))  # A test's process may have some.
        try:
            run = launch.run("ring", clock=clock, out=Path(folder, "a.db"), **scenario(seed))
        except launch.RunError as error:
            return str(error)
        counts = run.summary["packets"]
        accounted = sum(counts[fate] for fate in ("delivered", "lost", "dropped", "in_flight"))
        balanced = counts["sent"] + counts["duplicated"] == accounted == len(run.packets)
        faults = {
            "it did not finish": run.summary["steps"] != STEPS,
            "processes are left": set(psutil.Process().children(recursive=True)) - earlier,
            "the accounts do not balance": not balanced,
            "an estimator broke down": any(
                "diverged_at" in row for row in run.summary["estimators"].values()
            ),
            "its record does not check": check(Record(run.path)).disagreement,
        }
        if clock == "lockstep":
            inline = launch.run("ring", clock="inline", out=Path(folder, "b.db"), **scenario(seed))
            tables = ("packets", "estimates", "readings")
            faults["inline differs"] = any(
                getattr(run, t).tobytes() != getattr(inline, t).tobytes() for t in tables
            )
        return next((fault for fault, found in faults.items() if found), None)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    seeds = range(first, first + runs)
    failures = 0
    with ProcessPoolExecutor(2) as pool:
        for seed, fault in zip(seeds, pool.map(trial, seeds), strict=True):
            if fault:
                failures += 1
                print(f"seed {seed}: {fault}\n  {scenario(seed)}", flush=True)
    print(f"{runs - failures} of {runs} runs were sound")
    sys.exit(bool(failures))
