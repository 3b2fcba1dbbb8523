"""Signs that a log's times do not mean what they seem to.

Rows may come in any order, so a step back in time is no fault in itself. It is one when a sensor's
rows are otherwise in order, and the rows after the step do not fit among those before it.
"""

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Floats, Integers, Mask, cite
from launch.inputs.logs.dates import DAY
from launch.inputs.logs.grid import Readings
from launch.inputs.logs.times import Times
from launch.inputs.logs.zones import ZONE_REMEDY
from netem.errors import InputError
from netem.tables.cells import quoted

_SHUFFLED = 0.3  # With a larger share of moves against the rest, the rows are in no order.
_RUN = 3  # Fewer rows than this behind the newest time are only late.


def check_times(readings: Readings, times: Times, interval_given: bool, notes: list[str]) -> None:
    """Refuse times that run backwards, and a counter that is really a clock or a date.

    Args:
        readings: The readings that are present.
        times: The time of each row of the table.
        interval_given: Whether the user chose the grid's spacing, and so asked for averages.
        notes: Remarks for the user are added to this list.

    Raises:
        InputError: The times fail a check.
    """
    if not times.in_seconds and not interval_given:
        _check_counter(times)
    moves = np.diff(times.values)
    if (moves >= 0).all() or (moves <= 0).all():
        return
    harmless = []
    for own in pd.Series(readings.rows).groupby(readings.sensors).indices.values():
        rows = readings.rows[own]
        # Downloads that overlap repeat their readings exactly.
        pairs = pd.DataFrame({"time": times.values[rows], "value": readings.values[own]})
        rows = rows[~pairs.duplicated().to_numpy()]
        name = readings.names[readings.sensors[own[0]]]
        harmless += _check_order(times, rows, name, average=interval_given)
    if harmless:
        row = min(harmless)
        notes.append(
            f"The time goes back at line {times.cells.index[row]}. The rows were sorted by time."
        )


def _check_order(times: Times, rows: Integers, sensor: str, average: bool) -> list[int]:
    """Check one sensor's rows. Return the first row of each jump back that does no harm."""
    moves = np.diff(times.values[rows])
    if (moves < 0).sum() > (moves > 0).sum():
        rows = rows[::-1]
    values = times.values[rows]
    moves = np.diff(values)
    if not 0 < (moves < 0).sum() <= _SHUFFLED * np.count_nonzero(moves):
        return []
    # The lower quartile is still one step when most rows are lost.
    step = float(np.quantile(moves[moves > 0], 0.25, method="lower"))
    starts = np.flatnonzero(moves < -1.5 * step) + 1
    ends = np.append(starts, len(values))[1:]
    crowded = _crowded(values, starts, step)
    earliest = np.minimum.accumulate(values)

    harmless = []
    for start, end in zip(starts, ends, strict=True):
        run = values[start:end]
        behind = int((run <= values[start - 1]).sum())
        # A board may restart just before the log ends.
        at_end = behind == len(values) - start and not times.in_seconds
        if behind < _RUN and not at_end:
            continue
        overlaps = crowded[start:end].sum() >= max(min(2, behind), behind / 5)
        remedy = None
        if not times.in_seconds:
            if overlaps or earliest[start - 1] - run.max() > 3 * step:
                remedy = (
                    "The counter seems to restart or wrap there. "
                    "Split the file at that line, or give another column to --time."
                )
        elif _lacks_am_and_pm(times, rows[start - 1], rows[start]):
            remedy = "This looks like a 12-hour clock. Add AM and PM, or give --time their column."
        elif overlaps and not average:
            remedy = (
                f"The rows after it cover the same times again. If the clocks went back, give "
                f"{ZONE_REMEDY}. If they are another sensor's, give --sensor. "
                "To average both, give --interval."
            )
        if remedy:
            before, after = times.cells.iloc[rows[start - 1 : start + 1]]
            raise InputError(
                f"line {times.cells.index[rows[start]]}: the time of sensor {quoted(sensor)} goes "
                f"back from {quoted(before)} to {quoted(after)}. {remedy}"
            )
        harmless.append(int(rows[start]))
    return harmless


def _crowded(values: Floats, starts: Integers, step: float) -> Integers:
    """Return 1 for each time that is within about half a step of a time in an earlier run."""
    runs = np.searchsorted(starts, np.arange(len(values)), side="right")
    order = np.argsort(values, kind="stable")
    close = (np.diff(values[order]) <= 0.55 * step) & (np.diff(runs[order]) != 0)
    crowded = np.zeros(len(values), np.int64)
    crowded[np.maximum(order[:-1], order[1:])[close]] = 1
    return crowded


def _lacks_am_and_pm(times: Times, before: int, after: int) -> bool:
    """Return whether the clock goes from 12 to 1 between two rows, and never shows 0 or 13."""
    if times.local is None or not 0 < times.local[before] - times.local[after] < DAY / 2:
        return False
    if (times.local[[before, after]] % DAY // 3600).tolist() != [12, 1]:
        return False
    hours = times.local % DAY // 3600
    return bool(hours.min() >= 1 and hours.max() <= 12)


def _check_counter(times: Times) -> None:
    """Refuse a counter whose jumps vanish when its digits are read as a clock or a date."""
    values = np.unique(np.floor(times.values))
    if len(values) < 4 or values[0] < 0 or values[-1] > 991_231:
        return
    days = pd.to_datetime(
        pd.Series(values[:40_000].astype(np.int64)).astype(str).str.zfill(6),
        format="%y%m%d",
        errors="coerce",
    )
    if len(days) == len(values) and days.notna().all():
        as_days = days.to_numpy().astype("datetime64[D]").astype(np.float64)
        remedy = "a date written as yymmdd. If it is, give --date-order ymd"
        _check_jumps(times, values, as_days, carries=np.diff(values // 100) > 0, remedy=remedy)
    if values[-1] <= 240_000 and (values % 100 < 60).all() and (values // 100 % 100 < 60).all():
        as_clock = values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
        form = "hhmm" if values[-1] <= 2400 else "hhmmss"
        remedy = f'a clock written as {form}. If it is, name the column "{form}" in the header'
        carry = 100 if (values % 100).any() else 10_000
        if carry == 10_000:
            as_clock = as_clock / 60 * 100  # in the unit of the counter's ordinary steps
        _check_jumps(times, values, as_clock, carries=np.diff(values // carry) > 0, remedy=remedy)


def _check_jumps(times: Times, values: Floats, meant: Floats, carries: Mask, remedy: str) -> None:
    if carries.all() or not carries.any():
        return
    step = np.median(np.diff(values)[~carries])
    mended = carries & (np.abs(np.diff(meant) - step) <= step / 2) & (np.diff(values) > 2 * step)
    if mended.sum() * 2 >= carries.sum():
        at = int(mended.argmax())
        raise InputError(
            f"{cite(times.cells, np.floor(times.values) == values[at + 1])} follows "
            f"{values[at]:.0f}, so the time looks like {remedy}. If it is a counter, "
            f"give --interval {step:g}."
        )
