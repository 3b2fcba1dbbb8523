"""Readings placed on a regular time grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Floats, Integers, cite
from launch.inputs.logs.limits import MOST_CELLS
from launch.inputs.logs.spacing import MONTH, months_of
from launch.inputs.logs.times import Times
from launch.inputs.logs.zones import ZONE_REMEDY
from netem.errors import InputError, counted
from netem.tables.cells import quoted

_STRAY_GAP = 10_000  # steps
_LEAST_FILLED = 0.1  # the share of steps that must have a row
_SHORT_GRID = 100  # steps; up to here any share will do


@dataclass(frozen=True)
class Readings:
    """The readings that are present: for each, its row in the table, its sensor and its value."""

    names: list[str]
    rows: Integers
    sensors: Integers
    values: Floats


def steps_of(times: Times, interval: float, sensors: int, notes: list[str]) -> Integers:
    """Return the step of each row, from 0."""
    if times.in_seconds and interval % MONTH == 0:
        periods = months_of(times) // int(interval / MONTH)
        periods -= periods.min()
        _check_span(times, periods.astype(np.float64), sensors, notes)
        return periods
    elapsed_steps = (times.values - times.values.min()) / interval
    steps = np.floor(elapsed_steps + _lead(elapsed_steps))
    _check_span(times, steps, sensors, notes)
    if len(np.unique(np.round(elapsed_steps, 2) % 1)) > 1:
        notes.append("The times are uneven, so each reading went to the step that it falls in.")
    return np.asarray(steps, np.int64)


def _lead(elapsed_steps: Floats) -> float:
    """Return how many steps before the first time to begin, so that no round is divided."""
    phases = np.unique(np.round(elapsed_steps % 1, 6) % 1)
    gaps = np.diff(phases, append=1.0)
    if gaps.max() < 0.05:
        return 1e-6
    widest = np.flatnonzero(gaps > 0.99 * gaps.max())[-1]
    return float(1 - phases[widest] - gaps[widest] / 2)


def _check_span(times: Times, steps: Floats, sensors: int, notes: list[str]) -> None:
    taken = np.unique(steps)
    if len(taken) < 2:
        raise InputError("every time falls in one step. Give a shorter --interval.")
    gaps = np.diff(taken)
    before = int(gaps.argmax()) + 1
    after = len(taken) - before
    edge = cite(times.cells, steps == taken[before - 1 if before < after else before])
    empty = int(gaps.max()) - 1
    stray = min(before, after) <= max(1, len(taken) / 100)
    too_large = (taken[-1] + 1) * sensors > MOST_CELLS
    if stray and empty > max(_STRAY_GAP, 10 * len(taken)):
        raise InputError(
            f"{edge} is {empty:,} steps from the rest of the log. "
            "Mend or delete the rows with such a time, or give a longer --interval."
        )
    if too_large:
        raise InputError(
            f"{int(taken[-1]) + 1:,} steps of {counted(sensors, 'sensor')} are over the limit of "
            f"{MOST_CELLS:,} cells; the longest gap is next to {edge}. "
            "Give a longer --interval, or use a part of the log."
        )
    if empty > max(10, taken[-1] / 10):
        notes.append(f"The longest gap with no rows is {empty:,} steps, next to {edge}.")


def _check_filled(times: Times, steps: Integers) -> None:
    taken = np.unique(steps)
    length = int(taken[-1]) + 1
    if length <= _SHORT_GRID or len(taken) >= _LEAST_FILLED * length:
        return
    after_gap = steps == taken[np.diff(taken).argmax() + 1]
    order = ", and --date-order" if times.local is not None else ""
    raise InputError(
        f"{cite(times.cells, after_gap)} comes after a gap of {np.diff(taken).max() - 1:,} steps, "
        f"and only {len(taken):,} of the grid's {length:,} steps have a row. "
        f"Check the times there{order}. If they are right, give the step with --interval."
    )


def fill(
    readings: Readings, times: Times, steps: Integers, average: bool, notes: list[str]
) -> Floats:
    """Make the (steps, sensors) grid.

    `average` says that the user chose the interval. Without it, a grid that is mostly empty is an
    error, and so are two values for one instant.
    """
    if not average:
        _check_filled(times, steps)
    width = len(readings.names)
    size = (int(steps.max()) + 1) * width
    cells = steps[readings.rows] * width + readings.sensors
    grid = np.full(size, np.nan)
    grid[cells] = readings.values

    shared = np.bincount(cells)[cells] > 1
    rows = readings.rows[shared]
    colliding = pd.DataFrame(
        {"cell": cells[shared], "time": times.values[rows], "value": readings.values[shared]},
        index=rows,
    )
    # Sorted, so that not even a mean's last digit depends on the order of the rows.
    distinct = colliding.drop_duplicates().sort_values(["cell", "time", "value"])
    doubled = len(colliding) - len(distinct)
    if doubled:
        notes.append(f"Set aside {counted(doubled, 'doubled reading')}.")
    clashes = distinct[distinct.duplicated(["cell", "time"], keep=False)]
    if len(clashes) and not average:
        name = readings.names[clashes["cell"].iloc[0] % width]
        raise _clash(name, times, sorted(clashes.index[:2]))
    groups = distinct.groupby("cell")["value"]
    means = groups.mean()
    grid[means.index.to_numpy()] = means.to_numpy()
    merged = int((groups.size() > 1).sum())
    if merged:
        notes.append(
            f"Averaged a sensor's readings within one step in {counted(merged, 'place')}; "
            "--interval sets the step."
        )
    return grid.reshape(-1, width)


def _clash(sensor: str, times: Times, rows: list[int]) -> InputError:
    one, other = times.cells.index[rows]
    clocks = f" If the clocks went back, give {ZONE_REMEDY}." if times.in_seconds else ""
    return InputError(
        f"lines {one} and {other} give sensor {quoted(sensor)} different values at "
        f"{quoted(times.cells.iloc[rows[0]])}. Check --time and --sensor, "
        f"or give --interval to average the readings in each step.{clocks}"
    )
