"""From a name, a file or a dict, and the flags that override it, to a checked scenario."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from launch.scenario.ready import READY, ready_tables
from launch.scenario.resolve import Scenario, resolve
from launch.scenario.toml import read_toml
from netem.errors import InputError, suggest

__all__ = ["Scenario", "load"]


def load(
    source: str | os.PathLike[str] | Mapping[str, Any],
    flags: Mapping[str, Any],
    *,
    nodes: int | None = None,
    plant: str | None = None,
    to_run: bool = True,
) -> Scenario:
    """A string is a ready scenario's name if there is one, and otherwise a path.

    Unless it is `to_run`, its estimators are not built, and so refuse nothing.
    """
    settle = partial(resolve, flags=flags, to_run=to_run)
    if isinstance(source, str) and source in READY:
        return settle(ready_tables(source, nodes, plant), name=source, label=source)
    if nodes is not None or plant is not None:
        raise InputError("nodes and plant are for ready scenarios. Set them in your own instead.")
    if isinstance(source, Mapping):
        return settle(source, name="scenario", label="scenario")
    path = Path(source)
    if str(source) in READY and not path.exists():
        raise InputError(f'{path}: there is no such file. For the ready one, run "launch {path}".')
    if isinstance(source, str) and source.isalpha() and not path.exists():
        raise InputError(f'"{source}" is no file and no ready scenario. {suggest(source, READY)}')
    tables, warnings = read_toml(path)
    scenario = settle(tables, name=path.stem, label=str(path), folder=path.parent)
    scenario.warnings[:0] = warnings
    scenario.inputs.append(path)
    return scenario
