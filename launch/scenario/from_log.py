"""A scenario from a real log: a model fitted to its first half, and its second half to play."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimation import ModelError
from estimation.identification import fit_random_walk, last_values
from launch.logs import Log
from launch.scenario.resolve import Scenario, resolve
from launch.world import Playback
from netem import InputError

_UPLINK = "loss gemodel 10% 40%"  # With nothing lost, there would be nothing to score.


def from_log(path: Path, log: Log, flags: Mapping[str, Any]) -> Scenario:
    past, future = np.split(log.values, [len(log.values) // 2])
    try:
        fit = fit_random_walk(past)
    except ModelError as error:
        raise InputError(f"{path}: in the first half of the log {error}") from None
    rows = np.eye(len(log.sensors))
    tables = {
        "plant": {"A": rows, "Q": fit.Q, "x0": fit.x0, "P0": fit.P0},
        "sensors": [
            {"id": name, "C": [row], "R": R}
            for name, row, R in zip(log.sensors, rows, fit.R, strict=True)
        ],
        "network": {"uplink": _UPLINK},
        "estimators": {"base": ["kalman"]},
    }
    steps = min(flags.get("steps") or len(future), len(future))
    scenario = resolve(
        tables, {**flags, "steps": steps}, name=path.name.partition(".")[0], label=str(path)
    )
    last = last_values(past)[0]
    earlier = np.where(np.isfinite(last), last, fit.x0)
    scenario.world = Playback(list(log.sensors), future[:steps], earlier)
    scenario.notes = [
        *log.notes,
        *scenario.notes,
        f"Fitted a correlated random walk to the first {len(past)} steps; "
        f"running {steps} of the {len(future)} that follow.",
    ]
    scenario.inputs.append(path)
    return scenario
