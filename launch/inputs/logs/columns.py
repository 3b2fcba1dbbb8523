"""Which columns hold the times, the sensors' ids and the readings."""

import re
from collections.abc import Callable, Collection, Iterable

from launch.inputs.logs.cells import is_missing
from launch.inputs.logs.counters import is_bookkeeping, refuse_counter
from launch.inputs.logs.date_parts import find_date_parts
from launch.inputs.logs.limits import MOST_SENSORS
from launch.inputs.logs.numbers import shared_unit
from launch.inputs.logs.table import LogTable
from netem.errors import InputError, listed
from netem.tables.cells import folded, is_clock, is_date, is_time_name, looks_numeric, quoted

_SAMPLE = 200  # cells
_ID_NAME = re.compile(r"(sensor|node|mote|station|device|entity)(id|name)?|id")
# Unix seconds or finer from 2001 to 2033, and compact dates.
_LONG_STAMP = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}")


def time_columns(table: LogTable, time: str | None) -> list[int]:
    """Return the column of times, or the date's column and then the clock's."""
    if time is not None:
        chosen = table.find("--time", time)
        return sorted(chosen, key=lambda at: _mostly(table, at, is_clock))
    parts = find_date_parts(table)
    if parts:
        return parts
    named = [at for at in table.positions if is_time_name(table.name(at))]
    dates = [at for at in table.positions if _mostly(table, at, is_date)]
    clocks = [at for at in table.positions if _mostly(table, at, is_clock)]
    stamps = [at for at in table.positions if _mostly(table, at, _LONG_STAMP.fullmatch)]
    evident = dates or [at for at in named if at in stamps] or clocks or named or stamps
    if len(evident) > 1:
        evident = [at for at in evident if at in named]
    if len(evident) != 1:
        raise InputError(
            "no one column is evidently the time. "
            f"Name it with --time, from: {table.names(table.positions)}."
        )
    if evident != clocks and not _mostly(table, evident[0], _has_own_clock):
        hours = [at for at in table.positions if folded(table.name(at)) in ("time", "hour")]
        dated = dates or evident[0] in stamps
        evident += [at for at in clocks + hours if dated and at not in evident][:1]
    return evident


def long_columns(
    table: LogTable,
    times: list[int],
    sensor: str,
    value: str | None,
    *,
    missing: list[str],
    notes: list[str],
) -> tuple[int, int]:
    """Return the column of ids and the column of readings."""
    ids = table.find("--sensor", sensor)
    if value is None:
        others = [at for at in table.positions if at not in times + ids]
        numeric = [at for at in others if _mostly(table, at, looks_numeric, missing)]
        values = [at for at in numeric if not is_bookkeeping(table, at)] or numeric
        if len(values) == 1:
            refuse_counter(table, values[0], is_alone=len(others) == 1, notes=notes)
    else:
        values = table.find("--value", value)
    if len(ids) != 1:
        raise InputError("--sensor takes one column. Name the one that holds the sensors' ids.")
    if len(values) != 1:
        raise InputError(
            "with --sensor, one column holds the readings. "
            f"Name it with --value, from: {table.names(values or table.positions)}."
        )
    _check_distinct(table, times + ids + values)
    return ids[0], values[0]


def wide_columns(
    table: LogTable,
    times: list[int],
    value: str | None,
    *,
    ignored: Collection[int],
    missing: list[str],
    notes: list[str],
) -> list[int]:
    """Return the columns that each hold one sensor's readings. The `ignored` ones do not."""
    others = [at for at in table.positions if at not in times and at not in ignored]
    _refuse_long(table, times, others, value is not None)
    if value is not None:
        chosen = table.find("--value", value)
        _check_distinct(table, times + chosen)
        return chosen
    chosen = []
    for at in others:
        cells = table[at][~is_missing(table[at], missing)]
        name = folded(table.header[at]) if table.header else None
        if cells.empty and not name and table[at].eq("").all():
            continue  # Only a trailing separator, or a margin in a sheet.
        if len(cells) and not _mostly(table, at, looks_numeric, missing):
            example = next(cell for cell in cells if not looks_numeric(cell))
            why = f"it holds text such as {quoted(example)}"
        elif is_bookkeeping(table, at):
            why = "it holds row numbers or times (--value can choose it)"
        else:
            refuse_counter(table, at, is_alone=len(others) == 1, notes=notes)
            chosen.append(at)
            continue
        notes.append(f"Set aside {table.label(at)}: {why}.")
    if not chosen:
        raise InputError(
            "no column but the time holds plain numbers. Name the readings with --value."
        )
    return chosen


def describe_columns(
    table: LogTable, ids: int | None, readings: list[int], missing: list[str]
) -> str:
    """Return a sentence that says which columns gave the ids and the readings, in which units."""

    def with_unit(at: int) -> str:
        top = table[at].iloc[:_SAMPLE]
        unit = shared_unit(top[~is_missing(top, missing)]) or table.unit(at)
        title = table.label(at).removeprefix("column ")
        return f"{title} in {unit}" if unit and unit.isprintable() else title

    sensors = "" if ids is None else f"the sensors from {table.label(ids)} and "
    noun = "column" if len(readings) == 1 else "columns"
    return f"Took {sensors}the readings from {noun} {listed(map(with_unit, readings))}."


def _refuse_long(table: LogTable, times: list[int], others: list[int], chosen: bool) -> None:
    """Read as wide, a long table would have its ids taken for readings."""
    rows = table.cells.drop_duplicates() if table.cells.duplicated(times).any() else table.cells
    repeats = rows.duplicated(times).sum()
    counts = {at: rows[at].nunique() for at in others}
    few = [at for at in others if 1 < counts[at] <= min(MOST_SENSORS, (len(rows) + 1) // 2)]
    # Sensors with clocks of their own repeat no time, so the name counts too.
    named = [at for at in few if _ID_NAME.fullmatch(folded(table.name(at)))]
    for at in named or sorted(few, key=lambda at: counts[at]):
        if named or (
            repeats > len(rows) / 5 and rows.duplicated([*times, at]).sum() < repeats / 10
        ):
            raise InputError(
                f"this looks like a long table, with a sensor's id in {table.label(at)}. "
                f"Give --sensor {quoted(table.name(at))}, and the readings' column with --value."
            )
    if table.header or chosen:
        return
    for at in few:
        # With no header either, ids show as the column whose every change sends the clock back.
        moved = rows[at].ne(rows[at].shift()).to_numpy(dtype=bool, na_value=True)[1:]
        stamps = rows[times[0]].to_numpy()
        if 2 < moved.sum() < 2 * counts[at] and (stamps[1:] < stamps[:-1])[moved].mean() > 0.8:
            raise InputError(
                f"this looks like a long table, grouped by the ids in {table.label(at)}. "
                f"Give --sensor {at + 1}, and the readings' column with --value."
            )


def _check_distinct(table: LogTable, chosen: list[int]) -> None:
    twice = [at for at in chosen if chosen.count(at) > 1]
    if twice:
        raise InputError(
            f"{table.label(twice[0])} has two roles. "
            "Give different columns to --time, --sensor and --value."
        )


def _mostly(
    table: LogTable, position: int, test: Callable[[str], object], missing: Iterable[str] = ()
) -> bool:
    cells = table[position][~is_missing(table[position], missing)]
    sample = cells.iloc[:: 1 + len(cells) // _SAMPLE].tolist()
    return sum(bool(test(cell)) for cell in sample) * 2 >= max(1, len(sample))


def _has_own_clock(cell: str) -> bool:
    """Midnight does not count, since a workbook adds it to every plain date."""
    return re.search(r"\d:\d\d|\d{10}", re.sub(r" 00:00:00(\.0+)?$", "", cell)) is not None
