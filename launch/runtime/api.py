"""`launch.run`: the commands that run a network, for Python."""

import os
import sys
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from launch.results.record.reader import Run
from launch.runtime.remote.placement import open_placement
from launch.runtime.run_options import outside_ids, record_name_note
from launch.runtime.runner import Runner
from launch.scenario import load
from netem.errors import InputError


def run(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    *,
    steps: int | None = None,
    period: float | str | timedelta | None = None,
    seed: int | None = None,
    clock: str | None = None,
    speed: float | str | None = None,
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
    trust: bool | None = None,
) -> Run:
    """Run a network, and return its record.

    The options are those of the command line. Each one that is given overrides the scenario.

    Args:
        scenario: The name of a preset, such as "ring"; the path of a scenario file or of a record;
            or a dict with the tables of a scenario file, in which matrices may be numpy arrays.
        steps: The number of steps to run. 0 sets no limit.
        period: The length of a step, in seconds or with a unit, as in "100ms".
        seed: Seeds the noises, and the loss and delay of every packet.
        clock: "realtime", "lockstep" or "inline".
        speed: The emulated seconds for each second of wall clock, under the real-time clock.
            "auto" is 1 if this machine can keep up, and otherwise slow enough to keep time. It is
            the default, except with `strict` or `outside`, where the default is 1.
        rounds: The number of exchanges between neighbours in a step.
        link: The spec of the links between sensors, such as "loss 5% delay 9ms".
        uplink: The spec of the link from each sensor to the base station.
        downlink: The spec of the links that carry acknowledgements. The default is the uplink's.
        weights: The consensus weights: "metropolis", "max-degree", a file, or a matrix of shape
            (sensors, sensors).
        fault: Faults to schedule, each written like "50: kill 3".
        set: Values for any keys of the scenario, such as {"network.rounds": 5}.
        bound: Whether to also score the best estimate that the delivered packets allow.
        strict: Whether the run fails if it does not keep real time.
        proxies: The number of netem processes that share the links.
        algorithm: The estimator or estimators to run on the sensors, or "none".
        base: The estimator or estimators to run at the base station, or "none".
        nodes: The number of sensors of a preset.
        plant: The plant of a preset: "heat", "tracking" or "plate".
        scheduler: The address of a Dask scheduler, whose workers then run the sensors.
        outside: The id or ids of the sensors that join by hand, as devices.
        bind: The IPv4 address at which other hosts reach this one. The default is loopback.
        out: The record's file. The default is a new file under runs/.
        overwrite: Whether `out` may be replaced if it exists.
        trust: Whether to run Python code in a record that this user has not run before. By default
            it asks on a terminal, and otherwise warns and goes on.

    Returns:
        The record of the run.

    Raises:
        InputError: The input is bad. Nothing has been started.
        RunError: The run failed.
        KeyboardInterrupt: Ctrl-C ended the run. The record has been completed, and the message
            gives its path.
    """
    launched = time.monotonic()
    _check_type("scenario", scenario, str | os.PathLike | Mapping, "a name, a path or a dict")
    _check_type("out", out, str | os.PathLike | None, "a path")
    _check_type("plant", plant, str | None, 'a name, such as "tracking"')
    _check_type("outside", outside, Iterable | int | None, "an id or a list of ids")
    _check_type("scheduler", scheduler, str | None, "an address, as text")
    _check_type("bind", bind, str | None, "an address, as text")
    if isinstance(scenario, str) and "\n" in scenario:
        raise InputError("scenario is the text of a file. Give its path, or tomllib.loads(text).")
    flags = {
        "steps": steps,
        "period": period,
        "seed": seed,
        "clock": clock,
        "speed": speed,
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
    loaded = load(scenario, flags, nodes=nodes, plant=plant, trust=trust)
    devices = outside_ids(outside, loaded.builder.config.names)
    with open_placement(loaded.builder, scheduler, devices, bind) as placement:
        runner = Runner(
            loaded,
            out=None if out is None else Path(out),
            overwrite=overwrite,
            launched=launched,
            placement=placement,
            warn=warnings.warn,
            say=partial(print, file=sys.stderr),
        )
        if name_note := record_name_note(None if out is None else Path(out)):
            warnings.warn(name_note, stacklevel=2)
        early_warnings = list(runner.warnings)
        for warning in early_warnings:
            warnings.warn(warning, stacklevel=2)
        runner.run()
    for warning in runner.warnings[len(early_warnings) :]:
        warnings.warn(warning, stacklevel=2)
    if runner.status == "interrupted":
        raise KeyboardInterrupt(f"The record so far is in {runner.path}")
    return Run(runner.path)


def _check_type(name: str, value: object, expected: Any, wanted: str) -> None:
    """Check an argument that is not a key of the scenario, and so is not checked with those."""
    if not isinstance(value, expected):
        raise InputError(f"{name} should be {wanted}, not {value!r:.40}.")
