"""The time of each row, whether it is given as a date, a Unix time or a counter."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from launch.inputs.logs.cells import Column, Floats, Integers, cite, matches
from launch.inputs.logs.date_parts import time_cells
from launch.inputs.logs.dates import header_offset, parse_dates
from launch.inputs.logs.midnight import across_midnight
from launch.inputs.logs.numbers import NumberReader
from launch.inputs.logs.zones import ZONE_REMEDY, note_skipped_hour, to_utc
from netem.errors import InputError
from netem.tables.cells import looks_numeric

__all__ = ["Times", "read_times", "time_cells"]

_COMPACT = (
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    r"(?:(?:[01]\d|2[0-4])(?:[0-5]\d(?:[0-5]\d(?:\.\d+)?)?)?)?"
)
_COMPACT_MONTH = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])"
_CLOCK_ALONE = r"\d\d?:\d\d[\d:.,]*[^\d]*(?:[-+][\d:]+[^\d]*)?"
_UNIX_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096


@dataclass(frozen=True)
class Times:
    """Each row's time: in seconds if `in_seconds`, and otherwise in a counter's own unit."""

    cells: Column
    values: Floats
    in_seconds: bool
    local: Floats | None = None  # seconds as the local clock shows them, if the log has a clock


def read_times(
    cells: Column,
    sensors: Integers,
    numbers: NumberReader,
    order: str | None,
    zone: ZoneInfo | None,
    notes: list[str],
) -> Times:
    """Read each row's time, and add a note that says in which form.

    Args:
        cells: The text of the times, from `time_cells`.
        sensors: The number of each row's sensor.
        numbers: How the table's numbers are read.
        order: A key of `DATE_ORDERS`, or None to find it from the dates.
        zone: The zone of times that have no offset.
        notes: Remarks for the user are added to this list.
    """
    header = str(cells.name)
    sample = cells.iloc[:: 1 + len(cells) // 500]
    if np.mean([looks_numeric(cell) for cell in sample]) > 0.5:
        if matches(sample, rf"{_COMPACT}(?:\.0+)?").mean() >= 0.9:
            cells = cells.str.replace(r"\.0+$", "", regex=True)
        elif matches(cells, _COMPACT_MONTH).all() and cells.str[:4].nunique() > 1:
            cells = cells.str[:4] + "-" + cells.str[4:]
        elif order is not None and matches(cells, r"\d{5,6}").all():
            digits = cells.str.pad(6, fillchar="0")
            cells = digits.str.replace(r"(..)(..)(..)", r"\1-\2-\3", regex=True)
        else:
            return _from_numbers(cells, numbers, notes)
    elif matches(cells, _CLOCK_ALONE).all():
        return _from_clocks(cells, sensors, notes)

    dates = parse_dates(cells, order, notes, zoned=zone is not None)
    wall = dates.local
    local = np.isnan(dates.offsets)
    values = wall - np.nan_to_num(dates.offsets)
    stated = header_offset(header)
    place = ""
    if not local.any():
        place = ", with their offsets from UTC"
    elif zone is not None:
        values[local] = to_utc(cells[local], wall[local], sensors[local], zone, notes)
        place = f", in {zone}"
    elif stated is not None:
        values[local] -= stated[0]
        place = f", at {stated[1]} as the header says"
    elif dates.zones.nunique() > 1:
        raise InputError(
            f"{cite(cells, local)} has no offset from UTC, and other times are in another zone. "
            f"Say where it was taken with {ZONE_REMEDY}."
        )
    else:
        note_skipped_hour(wall, notes)
    notes.append(f"Read the times as {dates.form}{place}.")
    return Times(cells, values, in_seconds=True, local=wall)


def _from_numbers(cells: Column, numbers: NumberReader, notes: list[str]) -> Times:
    remedy = "Mend it, or give another column to --time."
    values = numbers.parse(cells, " among the times", remedy)
    huge = np.abs(values) > 1e20
    if huge.any():
        raise InputError(f"{cite(cells, huge)} is too large for a time. {remedy}")
    for unit, per_second in _UNIX_UNITS.items():
        if _UNIX_SECONDS[0] < np.median(values) / per_second < _UNIX_SECONDS[1]:
            notes.append(f"Read the times as Unix time in {unit}.")
            return Times(cells, values / per_second, in_seconds=True)
    notes.append("Read the times as a counter, in its own unit.")
    return Times(cells, values, in_seconds=False)


def _from_clocks(cells: Column, sensors: Integers, notes: list[str]) -> Times:
    try:
        dates = parse_dates("1970-01-01 " + cells, None, notes)
    except InputError as error:
        raise InputError(str(error).replace("1970-01-01 ", "")) from None
    notes.append("Read the times as a clock with no date.")
    wall = across_midnight(cells, dates.local, sensors, notes)
    return Times(cells, wall - np.nan_to_num(dates.offsets), in_seconds=True, local=wall)
