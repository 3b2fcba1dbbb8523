"""A scenario from a real log: a model fitted to its first half, and its second half to play."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimation import Matrix, ModelError
from estimation.identification import Fit, fit_field
from launch.inputs import networks
from launch.inputs.logs import Log, read_log
from launch.scenario.network import USUAL_PATH_LOSS
from launch.scenario.resolve import RawScenario, Scenario
from launch.scenario.toml_writer import to_toml
from launch.system.config import Tables
from netem.errors import InputError, counted, listed, located
from netem.files import decode_noting
from netem.spec import read_link_file

_UPLINK = "loss gemodel 10% 40%"  # With nothing lost, there would be nothing to score.
_JUNK = 1e-3  # An id with no more than this share of the usual number of readings is no sensor.
_SPREAD_MARGIN = 1.25
_LEAST_HALF = 0.1  # Each half should have at least this share of the other's readings.


@dataclass
class LogStudy:
    """What is asked of a log, besides how to read it."""

    positions: Path | None = None
    range: float | None = None
    gate: float | None = None


def from_log(path: Path, reading: Mapping[str, Any], study: LogStudy) -> RawScenario:
    """Fit a model to the first half of a log, and make a scenario that plays the second half.

    Args:
        path: The log's file.
        reading: The options of the log reader.
        study: The sensors' positions, their radio range and the gate, where they are given.
    """
    unpaired = (study.positions is None) != (study.range is None)
    bad_range = study.range is not None and not 0 < study.range < np.inf
    if unpaired or bad_range:
        raise InputError("--positions and --range go together, and the range must be over 0.")
    log = read_log(path, **reading)
    notes: list[str] = []
    columns = _sensor_columns(log, notes)
    names = [log.sensors[column] for column in columns]
    half = len(log.values) // 2
    try:
        with np.errstate(all="ignore"):
            fit = fit_field(log.values[:half, columns])
    except ModelError as error:
        raise InputError(f"{path}: in the first half of the log {error}") from None
    notes.append(
        f"Fitted to the first {half} steps: {fit.method}. The {len(log.values) - half} that "
        "follow are played."
    )
    A, drift, Q, R = fit.field
    x0, P0 = fit.start
    plant: Tables = {"A": A, "Q": Q, "x0": x0, "P0": P0}
    if drift.any():
        plant |= {"B": drift, "u": 1}
    sensors = [
        {"id": name, "C": [row], "R": variance}
        for name, row, variance in zip(names, np.eye(len(names)), R, strict=True)
    ]
    tables: Tables = {
        "log": {"file": str(path), "first_step": half, **reading},
        "plant": plant,
        "sensors": sensors,
        "network": {"uplink": _UPLINK},
        "estimators": {"base": ["kalman", *_gated_estimators(study, fit)]},
    }
    if study.positions and study.range:
        tables["network"]["arcs"] = _arcs_in_range(study.positions, study.range, names, notes)
    return RawScenario(
        tables,
        name=path.name.partition(".")[0],
        label=str(path),
        paths=[study.positions] if study.positions else [],
        log=log,
        notes=notes,
        warnings=_imbalance_warnings(log.values, half),
    )


def scenario_text(scenario: Scenario, folder: Path) -> str:
    """Write `scenario` as an ordinary scenario file, which is to be saved in `folder`."""
    tables = scenario.builder.config.to_tables()
    tables["log"]["file"] = Path(os.path.relpath(tables["log"]["file"], folder)).as_posix()
    return "# The model was fitted to the log's steps before first_step.\n\n" + to_toml(tables)


def _sensor_columns(log: Log, notes: list[str]) -> list[int]:
    """List the columns that have enough readings to be sensors, and note the others."""
    counts = np.isfinite(log.values).sum(axis=0)
    is_sensor = counts > _JUNK * np.median(counts)
    junk = [f"{log.sensors[column]} ({counts[column]})" for column in np.flatnonzero(~is_sensor)]
    if junk:
        notes.append(f"Left out as junk, for having next to no readings: {listed(junk)}.")
    return [int(column) for column in np.flatnonzero(is_sensor)]


def _imbalance_warnings(values: Matrix, half: int) -> list[str]:
    fitted, played = (int(np.isfinite(part).sum()) for part in np.split(values, [half]))
    if min(fitted, played) >= _LEAST_HALF * max(fitted, played):
        return []
    return [
        f"The log's first half, by time, has {counted(fitted, 'reading')} and its second "
        f"{played:,}. Look for a mistyped date, or cut the log at its longest gap."
    ]


def _gated_estimators(study: LogStudy, fit: Fit) -> list[str]:
    if study.gate is None:
        return []
    if not 0 < study.gate < np.inf:
        raise InputError("--gate is a number of standard deviations, such as 6.")
    # With two sensors there is no majority to tell which one has drifted.
    spread = ""
    if len(fit.field.A) > 2 and fit.spread > 0:
        spread = f",spread={_SPREAD_MARGIN * fit.spread:.3g}"
    return [f"kalman:gate={study.gate:g}{spread},follow=true"]


def _arcs_in_range(
    path: Path, radio_range: float, names: list[str], notes: list[str]
) -> list[list[Any]]:
    data = read_link_file(path)
    understood: list[str] = []
    with located(str(path)):
        text = decode_noting(data, understood)
        positions = networks.read_positions(text, radio_range, understood)
        used = {name: positions[name] for name in names if name in positions}
        if not used:
            raise InputError(
                f"none of its ids ({listed(positions)}) is in the log. Make them match."
            )
    notes += [f"{path}: {note}" for note in understood]
    arcs = networks.within_range(used, radio_range, USUAL_PATH_LOSS).arcs
    notes.append(f"{path}: {len(arcs):,} directed links within {radio_range:g}.")
    if unplaced := [name for name in names if name not in used]:
        notes.append(
            f"These have no position, and so no link but their uplink: {listed(unplaced)}."
        )
    return [[*ends, delivery] for ends, delivery in arcs.items()]
