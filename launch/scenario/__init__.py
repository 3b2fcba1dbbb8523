"""From a name, a file or a dict, and the flags that override it, to a checked scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from launch.inputs.toml import read_toml
from launch.results.record.schema import is_record
from launch.scenario.presets import PRESETS, preset_tables
from launch.scenario.resolve import RawScenario, Scenario, resolve
from launch.scenario.trust import confirm
from netem.errors import InputError, suggest

__all__ = ["Scenario", "find", "load", "resolve"]

Source = str | os.PathLike[str] | Mapping[str, Any]


def load(
    source: Source,
    flags: Mapping[str, Any],
    *,
    nodes: int | None = None,
    plant: str | None = None,
    to_run: bool = True,
    trust: bool | None = None,
) -> Scenario:
    """Find a scenario, apply the flags to it, and check it.

    Args:
        source: The name of a preset, a scenario file, a run's record, or a dict of tables.
        flags: Values that override the scenario, by flag or by dotted key.
        nodes: The number of sensors of a preset.
        plant: The name of a preset's plant.
        to_run: Whether to check that the estimators can run on it.
        trust: Whether to run a record's Python code that this user has not run before. None asks
            on a terminal, and otherwise warns.

    Raises:
        InputError: The scenario cannot be read or used.
    """
    return resolve(find(source, nodes, plant, trust), flags, to_run)


def find(
    source: Source, nodes: int | None = None, plant: str | None = None, trust: bool | None = None
) -> RawScenario:
    """Read a scenario's tables. A string is a preset's name if there is one, or else a path."""
    if isinstance(source, str) and source in PRESETS:
        return RawScenario(preset_tables(source, nodes, plant), name=source, label=source)
    if nodes is not None or plant is not None:
        raise InputError("nodes and plant are for ready scenarios. Set them in your own instead.")
    if isinstance(source, Mapping):
        return RawScenario(source, name="scenario", label="scenario")
    path = Path(source)
    if str(source) in PRESETS and not path.exists():
        raise InputError(f'{path}: there is no such file. For the ready one, run "launch {path}".')
    if isinstance(source, str) and source.isalpha() and not path.exists():
        raise InputError(f'"{source}" is no file and no ready scenario. {suggest(source, PRESETS)}')
    if is_record(path):
        from launch.results.record.reader import Record

        record = Record(path)
        files = record.files
        confirm(path, files, trust)
        return RawScenario(
            record.config.to_tables(),
            name=record.summary["name"],
            label=str(path),
            paths=[path],
            files=files,
        )
    tables, warnings = read_toml(path)
    return RawScenario(
        tables, name=path.stem, label=str(path), folder=path.parent, paths=[path], warnings=warnings
    )
