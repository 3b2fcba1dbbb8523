"""The time of each row, whether it is given as a date, a Unix time or a counter."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from launch.inputs.logs.cells import Column, Floats, Integers, cite, matches
from launch.inputs.logs.dates import DAY, parse_dates
from launch.inputs.logs.numbers import NumberReader
from launch.inputs.logs.table import LogTable
from launch.inputs.logs.zones import ZONE_REMEDY, note_skipped_hour, to_utc
from netem.errors import InputError
from netem.tables.cells import looks_numeric

_COMPACT = (
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    r"(?:(?:[01]\d|2[0-4])(?:[0-5]\d(?:[0-5]\d(?:\.\d+)?)?)?)?"
)
_CLOCK_ALONE = r"\d\d?:\d\d.*"
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096


@dataclass(frozen=True)
class Times:
    """Each row's time: in seconds if `in_seconds`, and otherwise in a counter's own unit."""

    cells: Column
    values: Floats
    in_seconds: bool


def time_cells(table: LogTable, positions: list[int]) -> Column:
    """Return the text of each row's time, with a date and a clock in separate columns joined."""
    cells = table[positions[0]]
    for position in positions[1:]:
        # A workbook adds midnight to every plain date.
        day = cells.str.replace(r"[ T]00:00:00(\.0+)?$", "", regex=True)
        part = table[position]
        if len(positions) > 2:
            part = part.str.replace(r"^(\d)$", r"0\1", regex=True)
        cells = (day + " " + part).where(day.ne("") & part.ne(""), "")
    return cells


def read_times(
    cells: Column,
    sensors: Integers,
    numbers: NumberReader,
    order: str | None,
    zone: ZoneInfo | None,
    notes: list[str],
) -> Times:
    sample = cells.iloc[:: 1 + len(cells) // 500]
    if np.mean([looks_numeric(cell) for cell in sample]) > 0.5:
        if matches(sample, rf"{_COMPACT}(?:\.0+)?").mean() < 0.9:
            return _from_numbers(cells, numbers)
        cells = cells.str.replace(r"\.0+$", "", regex=True)
    elif matches(cells, _CLOCK_ALONE).all():
        return _from_clocks(cells, notes)

    wall, offsets, names = parse_dates(cells, order, notes)
    local = np.isnan(offsets)
    values = wall - np.nan_to_num(offsets)
    if zone is not None and local.any():
        values[local] = to_utc(cells[local], wall[local], sensors[local], zone, notes)
    elif local.any() and names.nunique() > 1:
        raise InputError(
            f"{cite(cells, local)} has no offset from UTC, and other times are in another zone. "
            f"Say where it was taken with {ZONE_REMEDY}."
        )
    elif local.any():
        note_skipped_hour(wall, notes)
    return Times(cells, values, in_seconds=True)


def _from_numbers(cells: Column, numbers: NumberReader) -> Times:
    remedy = "Mend it, or give another column to --time."
    values = numbers.parse(cells, " among the times", remedy)
    huge = np.abs(values) > 1e20
    if huge.any():
        raise InputError(f"{cite(cells, huge)} is too large for a time. {remedy}")
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < np.median(values) / per_second < _UNIX_SECONDS[1]:
            return Times(cells, values / per_second, in_seconds=True)
    return Times(cells, values, in_seconds=False)


def _from_clocks(cells: Column, notes: list[str]) -> Times:
    """Read times of day with no date, which are in order only within one day."""
    try:
        wall, offsets, _ = parse_dates("1970-01-01 " + cells, None, notes)
    except InputError as error:
        raise InputError(str(error).replace("1970-01-01 ", "")) from None
    if np.diff(np.unique(wall)).max(initial=0) > DAY / 2:
        raise InputError(
            f"{cite(cells, wall == wall.min())} has no date, and the log seems to pass midnight. "
            "Give the date's column too, as in --time date,time."
        )
    return Times(cells, wall - np.nan_to_num(offsets), in_seconds=True)
