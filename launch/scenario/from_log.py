"""A scenario from a real log: a model fitted to its first half, and its second half to play."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from estimation import Matrix, ModelError
from estimation.identification import Fit, fit_field
from launch.inputs import networks
from launch.inputs.logs import read_log
from launch.scenario.network import USUAL_PATH_LOSS
from launch.scenario.resolve import RawScenario, Scenario
from launch.system.config import Tables
from netem.errors import InputError, counted, listed, located
from netem.files import decode_text
from netem.spec import read_link_file

_UPLINK = "loss gemodel 10% 40%"  # With nothing lost, there would be nothing to score.
_JUNK = 1e-3  # An id with no more than this share of the usual number of readings is no sensor.
_SPREAD_MARGIN = 1.25
_LOPSIDED = 0.1  # of the other half's readings


@dataclass
class Study:
    """What is asked of a log, besides how to read it."""

    positions: Path | None = None
    range: float | None = None
    gate: float | None = None


def from_log(path: Path, reading: Mapping[str, Any], study: Study) -> RawScenario:
    if (
        (study.positions is None) != (study.range is None)
        or not 0 < (study.range or 1) < np.inf
        or study.range == 0
    ):
        raise InputError("--positions and --range go together, and the range must be over 0.")
    log, notes = read_log(path, **reading), []
    counts = np.isfinite(log.values).sum(axis=0)
    real = counts > _JUNK * np.median(counts)
    names = [name for name, kept in zip(log.sensors, real, strict=True) if kept]
    if not real.all():
        junk = (
            f"{n} ({count})" for n, count in zip(log.sensors, counts, strict=True) if n not in names
        )
        notes.append(f"Left out as junk, for having next to no readings: {listed(junk)}.")
    half = len(log.values) // 2
    try:
        with np.errstate(all="ignore"):
            fit = fit_field(log.values[:half, real])
    except ModelError as error:
        raise InputError(f"{path}: in the first half of the log {error}") from None
    notes.append(
        f"Fitted to the first {half} steps: {fit.method}. The {len(log.values) - half} that "
        f"follow are played."
    )
    (A, drift, Q, R), (x0, P0), rows = fit.field, fit.start, np.eye(len(names))
    tables: dict[str, Any] = {
        "log": {"file": str(path), "first_step": half, **reading},
        "plant": {"A": A, "Q": Q, "x0": x0, "P0": P0}
        | ({"B": drift, "u": 1} if drift.any() else {}),
        "sensors": [
            {"id": n, "C": [row], "R": r} for n, row, r in zip(names, rows, R, strict=True)
        ],
        "network": {"uplink": _UPLINK},
        "estimators": {"base": ["kalman", *_gated(study, fit)]},
    }
    if study.positions and study.range:
        tables["network"]["arcs"] = _mesh(study.positions, study.range, names, notes)
    paths = [study.positions] if study.positions else []
    name, warnings = path.name.partition(".")[0], _lopsided(log.values, half)
    return RawScenario(
        tables, name, str(path), paths=paths, log=log, notes=notes, warnings=warnings
    )


def scenario_text(scenario: Scenario, folder: Path) -> str:
    """An ordinary scenario file, to be saved in `folder`, that runs the same again."""
    tables = _without_none(scenario.builder.config.to_tables())
    tables["log"]["file"] = Path(os.path.relpath(tables["log"]["file"], folder)).as_posix()
    return "# The model was fitted to the log's steps before first_step.\n\n" + "\n".join(
        _lines(tables)
    )


def _lopsided(values: Matrix, half: int) -> list[str]:
    fitted, played = (int(np.isfinite(part).sum()) for part in np.split(values, [half]))
    if min(fitted, played) >= _LOPSIDED * max(fitted, played):
        return []
    return [
        f"The log's first half, by time, has {counted(fitted, 'reading')} and its second "
        f"{played:,}. Look for a mistyped date, or cut the log at its longest gap."
    ]


def _gated(study: Study, fit: Fit) -> list[str]:
    if study.gate is None:
        return []
    if not 0 < study.gate < np.inf:
        raise InputError("--gate is a number of standard deviations, such as 6.")
    # With two sensors there is no majority to tell which one has drifted.
    spread = f",spread={_SPREAD_MARGIN * fit.spread:.3g}" * (
        len(fit.field.A) > 2 and fit.spread > 0
    )
    return [f"kalman:gate={study.gate:g}{spread},follow=true"]


def _mesh(path: Path, reach: float, names: list[str], notes: list[str]) -> list[list[Any]]:
    data = read_link_file(path)
    with located(str(path)):
        places = networks.read_positions(decode_text(data))
        if not (used := {name: places[name] for name in names if name in places}):
            raise InputError(f"none of its ids ({listed(places)}) is in the log. Make them match.")
    arcs = networks.within_range(used, reach, USUAL_PATH_LOSS).arcs
    notes.append(f"{path}: {len(arcs):,} directed links within {reach:g}.")
    if placeless := [name for name in names if name not in used]:
        notes.append(
            f"These have no position, and so no link but their uplink: {listed(placeless)}."
        )
    return [[*ends, share] for ends, share in arcs.items()]


def _without_none(table: Tables) -> Tables:
    kept = {key: value for key, value in table.items() if value is not None}
    return {k: _without_none(v) if isinstance(v, dict) else v for k, v in kept.items()}


def _lines(table: Tables, name: str = "") -> list[str]:
    """As tomli-w would, but with a matrix's row on one line, and not each of its numbers."""

    def written(value: Any) -> str:
        if not isinstance(value, list):
            return tomli_w.dumps({"k": value})[4:].rstrip("\n")
        if len(value) > 1 and isinstance(value[0], list):
            return "[\n" + "".join(f"    {written(row)},\n" for row in value) + "]"
        return f"[{', '.join(map(written, value))}]"

    lines, later = [], []
    for key, value in table.items():
        if isinstance(value, dict):
            later += ["", f"[{name}{key}]", *_lines(value, f"{name}{key}.")]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            later += [line for item in value for line in ("", f"[[{name}{key}]]", *_lines(item))]
        else:
            lines.append(f"{key} = {written(value)}")
    return [*lines, *later]
