"""`launch.run`: the commands that run a network, for Python."""

import os
import sys
import time
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from launch.results.record.reader import Run
from launch.runtime.remote.placement import placing
from launch.runtime.runner import Runner
from launch.scenario import load


def run(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    *,
    steps: int | None = None,
    period: float | None = None,
    seed: int | None = None,
    clock: str | None = None,
    rounds: int | None = None,
    link: str | None = None,
    uplink: str | None = None,
    downlink: str | None = None,
    weights: Any = None,
    fault: Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    bound: bool | None = None,
    strict: bool | None = None,
    proxies: int | None = None,
    algorithm: str | Sequence[str] | None = None,
    base: str | Sequence[str] | None = None,
    nodes: int | None = None,
    plant: str | None = None,
    scheduler: str | None = None,
    outside: str | Sequence[str] | None = None,
    bind: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Run:
    """Run a network, and return its record.

    `scenario` is a ready scenario's name, such as "ring"; the path of a scenario file; or a dict
    with a file's tables, in which matrices may be numpy arrays. The options are the command line's,
    and override the scenario.

    Raises InputError before anything starts if the input is bad, and RunError if the run fails.
    After Ctrl-C the record is completed, and KeyboardInterrupt is raised with its path.
    """
    launched = time.monotonic()
    flags = {
        "steps": steps,
        "period": period,
        "seed": seed,
        "clock": clock,
        "rounds": rounds,
        "link": link,
        "uplink": uplink,
        "downlink": downlink,
        "weights": weights,
        "fault": [fault] if isinstance(fault, str) else fault,
        "set": set,
        "bound": bound,
        "strict": strict,
        "proxies": proxies,
        "algorithm": algorithm,
        "base": base,
    }
    loaded = load(scenario, flags, nodes=nodes, plant=plant)
    outside, path = (
        [outside] if isinstance(outside, str) else outside,
        None if out is None else Path(out),
    )
    with placing(loaded.builder, scheduler, outside, bind) as placement:
        runner = Runner(loaded, path, overwrite, launched, None, placement)
        runner.warn, runner.say = warnings.warn, partial(print, file=sys.stderr)
        for warning in (early := list(runner.warnings)):
            warnings.warn(warning, stacklevel=2)
        runner.run()
    for warning in runner.warnings[len(early) :]:
        warnings.warn(warning, stacklevel=2)
    if runner.status == "interrupted":
        raise KeyboardInterrupt(f"The record so far is in {runner.path}")
    return Run(runner.path)
