"""Laying the flags over a scenario's tables, and checking all that can be checked before a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimation import Trait
from launch.blueprint import Blueprint
from launch.scenario.doubts import doubts
from launch.scenario.network import check_correlations, name_sensors, spell_out
from launch.scenario.schema import validate
from launch.sources import Document, Sources
from launch.world import Simulation, World
from netem.errors import InputError
from netem.spec import read_link_file

# The scenario key that each flag overrides.
FLAGS = {
    "steps": "steps",
    "period": "period",
    "seed": "seed",
    "clock": "clock",
    "rounds": "network.rounds",
    "link": "network.link",
    "uplink": "network.uplink",
    "downlink": "network.downlink",
    "bound": "bound",
    "weights": "network.weights",
    "algorithm": "estimators.nodes",
    "base": "estimators.base",
    "range": "network.range",
    "channel": "network.channel",
}
_USUAL_ESTIMATORS = {"nodes": ["consensus-hybrid"], "base": ["kalman"]}
_LONGEST_RUN = 200 * 365 * 86_400  # seconds. Time is kept as 63 bits of nanoseconds.


@dataclass
class Scenario:
    """A run that is ready to start."""

    name: str
    blueprint: Blueprint
    world: World
    warnings: list[str]
    notes: list[str]
    inputs: list[Path]  # the files that it was read from


class _Disk(Sources):
    """Reads files as they are named: a scenario's from its folder, a flag's from here."""

    def __init__(self, label: str, folder: Path, flagged: Mapping[str, str]) -> None:
        super().__init__({})
        self._label, self._folder, self._flagged = label, folder, flagged

    def find(self, key: str, name: str) -> str:
        entry = self.entry(key, name) if key in self._flagged else name
        if entry not in self.files:
            path = (Path() if key in self._flagged else self._folder) / Path(name).expanduser()
            self.files[entry], self.origins[entry] = read_link_file(path), str(path.absolute())
        return entry

    def place(self, key: str) -> str:
        flag = self._flagged.get(key.partition("[")[0])
        return f"--{flag}" if flag else f"{self._label}: {key}"


def resolve(
    tables: Mapping[str, Any],
    flags: Mapping[str, Any],
    *,
    name: str,
    label: str,
    folder: Path = Path(),
    to_run: bool = True,
) -> Scenario:
    """`name` is for the record's file, and `label` for messages. Flags that are None are unset."""
    given = {flag: value for flag, value in flags.items() if value is not None}
    sources = _Disk(label, folder, {FLAGS[flag]: flag for flag in given})
    merged = _plain({"estimators": _USUAL_ESTIMATORS, **tables})
    for flag, value in given.items():
        _assign(merged, FLAGS[flag], _plain(value))
    document = validate(merged, sources.place)
    _check_sizes(document, sources)
    _tidy_estimators(document, sources)
    names = name_sensors(document["sensors"], sources.place)
    spell_out(document["network"], names, document["seed"], sources)
    check_correlations(document["correlations"], names, sources.place)

    blueprint = Blueprint(document, sources)
    if to_run:
        blueprint.held  # noqa: B018  Estimators refuse now, and not once the processes are up.
    # Readers of the record take the size of the state from x0, and find C a matrix.
    document["plant"]["x0"] = blueprint.model.plant.x0.tolist()
    for entry, sensor in zip(document["sensors"], blueprint.model.sensors.values(), strict=True):
        if isinstance(entry.get("C"), int | float | list) and Trait.VARYING not in sensor.traits:
            entry["C"] = sensor.C.tolist()
    world = Simulation(blueprint.model, blueprint.seed, blueprint.steps)
    warnings = blueprint.warnings + doubts(blueprint)
    return Scenario(
        name, blueprint, world, warnings, sources.notes, [*map(Path, sources.origins.values())]
    )


def _plain(value: Any) -> Any:
    """A deep copy that is made of dicts, lists and Python's own numbers."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if callable(value):
        raise InputError('a function cannot go to other processes. Name it as "FILE.py:NAME".')
    value = value.toarray() if hasattr(value, "toarray") else value
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _assign(tables: dict[str, Any], key: str, value: object) -> None:
    parent, _, last = key.rpartition(".")
    table = tables.setdefault(parent, {}) if parent else tables
    if isinstance(table, dict):  # Otherwise validation has something to say about it.
        table[last] = value


def _check_sizes(document: Document, sources: Sources) -> None:
    if document["steps"] * document["period"] > _LONGEST_RUN:
        raise InputError(f"{sources.place('steps')} makes the run over 200 years long. Lower it.")


def _tidy_estimators(document: Document, sources: Sources) -> None:
    for side, typed in document["estimators"].items():
        labels = list(dict.fromkeys(label.strip() for label in typed))
        if "none" in labels and len(labels) > 1:
            place = sources.place(f"estimators.{side}")
            raise InputError(f'{place}: "none" contradicts the other names. Remove it or them.')
        document["estimators"][side] = [label for label in labels if label != "none"]
