"""Laying the flags over a scenario's tables, and checking all that can be checked before a run."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from estimation import Model
from launch.scenario import log_source, state_space
from launch.scenario.estimator_choice import DEFAULTS, default_estimator, listed_estimators
from launch.scenario.keys import assign, settings
from launch.scenario.network import expand_network
from launch.scenario.schema import validate
from launch.scenario.sensor_ids import check_correlations, name_sensors
from launch.scenario.spellings import read_spellings
from launch.scenario.trust import remember
from launch.scenario.warnings import scenario_warnings
from launch.scenario.workload import check_workload
from launch.system import user_imports
from launch.system.build_model import build_model
from launch.system.builder import SystemBuilder
from launch.system.config import RunConfig, Tables
from launch.system.data_source import DataSource, Simulation
from launch.system.files import ScenarioFiles
from launch.system.local_clock import LocalClock
from netem.errors import InputError, located
from netem.files import expand_home
from netem.spec import read_link_file

if TYPE_CHECKING:
    from launch.inputs.logs import Log

# The scenario key that each flag overrides.
FLAGS = {
    "steps": "steps",
    "period": "period",
    "seed": "seed",
    "clock": "clock",
    "speed": "speed",
    "rounds": "network.rounds",
    "link": "network.link",
    "uplink": "network.uplink",
    "downlink": "network.downlink",
    "bound": "bound",
    "strict": "strict",
    "proxies": "proxies",
    "fault": "faults",
    "weights": "network.weights",
    "algorithm": "estimators.nodes",
    "base": "estimators.base",
    "range": "network.range",
    "channel": "network.channel",
}
_USUAL_ESTIMATORS = {location: names[:1] for location, names in DEFAULTS.items()}
_LONGEST_RUN = 200 * 365 * 86_400  # seconds. Time is kept as 63 bits of nanoseconds.


@dataclass
class RawScenario:
    """A scenario's tables before any flag is laid over them, and where they came from."""

    tables: Mapping[str, Any]
    name: str  # for the record's file
    label: str  # for messages
    folder: Path = Path()
    paths: list[Path] = field(default_factory=list)  # the files that they were read from
    files: dict[str, bytes] = field(default_factory=dict)  # those that a record has kept
    log: "Log | None" = None  # if it has been read already
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Scenario:
    """A run that is ready to start."""

    name: str
    builder: SystemBuilder
    data_source: DataSource
    warnings: list[str]
    notes: list[str]
    inputs: list[Path]  # the files that it was read from

    @property
    def remarks(self) -> list[str]:
        """The notes and then the warnings, as they are shown to the user."""
        return self.notes + [f"Warning: {warning}" for warning in self.warnings]


class _DiskFiles(ScenarioFiles):
    """Reads a scenario's files from its folder, and a flag's files from the current folder."""

    strict = True

    def __init__(self, raw: RawScenario, flagged: Mapping[str, str]) -> None:
        super().__init__(dict(raw.files))
        self._raw = raw
        self._flagged = flagged  # the flag that set each dotted key

    def find(self, key: str, name: str) -> str:
        flagged = key in self._flagged or key.partition(" ")[0] in self._flagged
        entry = self.entry(key, name) if flagged else super().find(key, name)
        if entry not in self.contents or (flagged and entry not in self.disk_paths):
            folder = Path() if flagged else self._raw.folder
            try:
                path = folder / Path(name).expanduser()
            except RuntimeError:
                raise InputError(
                    f"{name}: there is no such file. For your home folder, start with ~/."
                ) from None
            self.contents[entry] = read_link_file(path)
            self.disk_paths[entry] = str(path.absolute())
            if path.suffix.lower() == ".py":
                user_imports.gather(path, self.contents[entry], self.contents)
        return entry

    def place(self, key: str) -> str:
        flag = self._flagged.get(key) or self._flagged.get(key.partition("[")[0])
        return flag or f"{self._raw.label}: {key}"


def given_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the `flags` that are None, and turn each `--set` into a flag with a dotted key."""
    given = {flag: value for flag, value in flags.items() if value is not None}
    dotted = settings(given.pop("set", ()))
    return given | dotted


def resolve(
    raw: RawScenario,
    flags: Mapping[str, Any],
    to_run: bool = True,
    *,
    review: Callable[[RunConfig, ScenarioFiles], None] | None = None,
) -> Scenario:
    """Apply flags to a scenario, and check the result.

    Args:
        raw: The scenario's tables, which are not changed.
        flags: Values by a name in FLAGS, or by dotted key. None means that a flag is not given.
        to_run: Whether to build the estimators, so that they can refuse the scenario.
        review: Checks the size of the run before its model is built. If `to_run` is true, the
            default is `check_workload`.

    Raises:
        InputError: The scenario cannot be used.
    """
    given = given_flags(flags)
    flagged = {FLAGS.get(flag, flag): f"--{flag}" if flag in FLAGS else flag for flag in given}
    files = _DiskFiles(raw, flagged)
    merged = _plain({"estimators": _USUAL_ESTIMATORS, **raw.tables})
    for flag, value in given.items():
        assign(merged, FLAGS.get(flag, flag), _plain(value))
    read_spellings(merged, files.place)
    state_space.expand(merged, files)
    config = _checked(merged, files)
    log = raw.log
    inputs = list(raw.paths)
    if config.log:
        with located(files.place("log")):
            log = log or log_source.read(config.log, raw.folder)
            left = log_source.steps_left(config.log, log)
        steps = min(config.steps, left) if merged.get("steps") else left
        config = replace(config, steps=steps)
        files.notes[:0] = log.notes
        assert config.log
        inputs.append(raw.folder / expand_home(config.log.file))

    if review:
        review(config, files)
    elif to_run:
        check_workload(config, files)
    model = build_model(config, files)
    if "estimators" not in raw.tables:
        config = _with_default_estimators(config, model, flagged, files.notes)
    builder = SystemBuilder(_with_explicit_shapes(config, model), files, model)
    if to_run:
        builder.check_estimators()
    data_source: DataSource = Simulation(model, config.seed, config.steps)
    if config.log and log:
        with located(files.place("log")):
            data_source = log_source.from_log(builder, log, config.log.first_step)
    inputs += map(Path, files.disk_paths.values())
    remember(files.contents)
    return Scenario(
        name=raw.name,
        builder=builder,
        data_source=data_source,
        warnings=raw.warnings + builder.link_table.warnings + scenario_warnings(builder),
        notes=files.notes + raw.notes,
        inputs=inputs,
    )


def _checked(merged: Tables, files: ScenarioFiles) -> RunConfig:
    """Check the keys and their values, fill in the defaults, and list the links."""
    tables = validate(merged, files.place)
    _check_length(tables, files)
    if tables["clock"] != "realtime":
        tables["speed"] = None  # It has no effect, so it must not change a sweep's fingerprint.
    _tidy_estimators(tables, files)
    names = name_sensors(tables["sensors"], files.place)
    expand_network(tables["network"], names, tables["seed"], files)
    check_correlations(tables["correlations"], names, files.place)
    config = RunConfig.from_tables(tables)
    _check_jitter(config, files)
    return config


def _with_explicit_shapes(config: RunConfig, model: Model) -> RunConfig:
    """Readers of a record take the size of the state from x0, and expect each C to be a matrix."""
    sensors = []
    for entry, sensor in zip(config.sensors, model.sensors.values(), strict=True):
        written_out = isinstance(entry.C, int | float | list) and np.ndim(entry.C) < 3
        sensors.append(replace(entry, C=sensor.C.tolist()) if written_out else entry)
    plant = replace(config.plant, x0=model.plant.x0.tolist())
    return replace(config, plant=plant, sensors=tuple(sensors))


def _check_jitter(config: RunConfig, files: ScenarioFiles) -> None:
    for name in config.names:
        clock = LocalClock.of(config, name)
        if 2 * clock.jitter >= clock.period * (1 + clock.drift):
            raise InputError(
                f'{files.place("sensors")}: the jitter of "{name}" should be under half a step.'
            )


def _plain(value: Any) -> Any:
    """A deep copy that is made of dicts, lists and Python's own numbers."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, timedelta | np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if state_space.is_system(value):
        return _plain(state_space.as_table(value))
    if callable(value):
        raise InputError('a function cannot go to other processes. Name it as "FILE.py:NAME".')
    if hasattr(value, "toarray"):  # It is a sparse matrix.
        value = value.toarray()
    if isinstance(value, range) or hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    return value


def _check_length(tables: Tables, files: ScenarioFiles) -> None:
    if tables["steps"] * tables["period"] > _LONGEST_RUN:
        raise InputError(f"{files.place('steps')} makes the run over 200 years long. Lower it.")


def _tidy_estimators(tables: Tables, files: ScenarioFiles) -> None:
    for location, typed in tables["estimators"].items():
        with located(files.place(f"estimators.{location}")):
            tables["estimators"][location] = listed_estimators(location, typed)


def _with_default_estimators(
    config: RunConfig, model: Model, flagged: Collection[str], notes: list[str]
) -> RunConfig:
    """Choose estimators that support `model`, except where one of the `flagged` keys names them."""
    chosen = {}
    for location, (usual, *_) in DEFAULTS.items():
        name = default_estimator(location, model.traits)
        is_named = any(key.startswith(f"estimators.{location}") for key in flagged)
        if name != usual and not is_named and "estimators" not in flagged:
            chosen[location] = (name,)
            notes.append(f"{usual} does not support this model, so the default is {name}.")
    return replace(config, estimators=replace(config.estimators, **chosen))
