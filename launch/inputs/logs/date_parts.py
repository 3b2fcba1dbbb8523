"""A time that is spread over several columns, such as year, day of year and hhmm."""

import re

import pandas as pd

from launch.inputs.logs.cells import Column, is_missing, matches
from launch.inputs.logs.dates import full_years
from launch.inputs.logs.table import LogTable
from netem.tables.cells import column_name, is_clock, is_date, is_time_name

_NAMES = {
    "date": "date|datum|fecha",
    "year": "year|yr|yy|yyyy|jahr|ann[ée]e|a[ñn]o",
    "month": "month|mon|mo|mm|monat|mois|mes",
    "day": "day|dd|dy|dayofmonth|tag|jour|d[ií]a",
    "day of year": "doy|ddd|dayofyear|yday|yearday|jday|julianday",
    "hour": "hour|hr|hh|stunde|heure|hora|time|zeit|uhrzeit",
    "hhmm": "hhmm|hourminute|hourmin|hrmin",
    "hhmmss": "hhmmss",
    "minute": "minute|min|mn|minuto",
    "second": "seconds?|sec|ss|sekunde|seconde|segundo",
}
_SAMPLE = 200  # cells


def find_date_parts(table: LogTable) -> list[int]:
    """Return the columns that the header names as the parts of one time, or [] if in doubt."""
    parts = _named_parts(table, list(table.positions))
    if "year" in parts:
        parts.pop("date", None)
    for part, needs in (("minute", "hour"), ("second", "minute")):
        # "min" may be a minimum, so it counts only as a small number that follows the hour.
        before = parts.get(needs, parts.get("hhmm") if part == "second" else None)
        if part in parts and (
            before != parts[part] - 1 or not _mostly(table[parts[part]], r"[0-5]?\d(\.\d+)?")
        ):
            del parts[part]
    if "year" in parts:
        complete = _mostly(table[parts["year"]], r"(\d\d?|\d{4})(\.0+)?")
    else:
        complete = bool(parts.keys() & {"minute", "hhmm", "hhmmss"})
    if not complete or not _make_one_time(parts):
        return []
    for at in table.positions:
        if at not in parts.values():
            sample = _sample(table[at])
            timed = is_time_name(table.name(at)) and table.name(at).casefold() != "ts"
            if timed or sum(map(_is_time, sample)) * 2 > len(sample):
                return []
    return list(parts.values())


def time_cells(table: LogTable, positions: list[int]) -> Column:
    """Return the text of each row's time, with the header of its columns as the name."""
    parts = _named_parts(table, positions)
    if len(parts) < len(positions) or not _make_one_time(parts):
        parts = _unnamed_parts(table, positions)
    if parts.keys() == {"date", "hour"} and _mostly(table[parts["hour"]], r".*:.*"):
        cells = _joined([table[parts["date"]], table[parts["hour"]]])
    elif len(parts) > 1 or parts.keys() & {"hhmm", "hhmmss"}:
        cells = _assembled({part: table[at] for part, at in parts.items()})
    else:
        cells = _joined([table[at] for at in positions])
    return cells.rename(", ".join(map(table.name, positions)))


def _named_parts(table: LogTable, positions: list[int]) -> dict[str, int]:
    """Return the position of each part that the header names, or {} if one is named twice."""
    parts: dict[str, int] = {}
    for at in positions:
        # Campbell's programs add "_RTM" to the names.
        name = column_name(re.sub(r"[(\[].*", "", table.name(at))).removesuffix("rtm")
        if name == "mm" and "hour" in parts:
            name = "minute"
        for part, pattern in _NAMES.items():
            if re.fullmatch(pattern, name):
                if part in parts:
                    return {}
                parts[part] = at
    if "day" in parts and "month" not in parts and "day of year" not in parts:
        parts["day of year"] = parts.pop("day")
    return parts


def _is_time(cell: str) -> bool:
    """Return whether the cell is a date, a clock, or a number as long as a Unix time."""
    return is_date(cell) or is_clock(cell) or re.match(r"\d{10}", cell) is not None


def _make_one_time(parts: dict[str, int]) -> bool:
    """Return whether the parts make one time, with no unit skipped between two others."""
    clock = parts.keys() & {"hour", "hhmm", "hhmmss", "minute", "second"}
    calendar = parts.keys() - clock
    if not clock and calendar in ({"year"}, {"year", "month"}):
        return True
    days: tuple[set[str], ...] = (
        set(),
        {"date"},
        {"year", "day of year"},
        {"year", "month", "day"},
        {"year", "month", "day", "day of year"},
    )
    clocks: tuple[set[str], ...] = (
        set(),
        {"hour"},
        {"hour", "minute"},
        {"hour", "minute", "second"},
        {"hhmm"},
        {"hhmm", "second"},
        {"hhmmss"},
    )
    return calendar in days and clock in clocks


def _unnamed_parts(table: LogTable, positions: list[int]) -> dict[str, int]:
    """Tell the parts from their values, as for Campbell's array files, which have no header."""
    if len(positions) == 2 and _mostly(table[positions[0]], r"\d+[-/.]\d+[-/.]\d+"):
        return dict(zip(("date", "hour"), positions, strict=True))
    if not 2 <= len(positions) <= 4 or not _mostly(table[positions[0]], r"(19|20)\d\d"):
        return {}
    over_31 = [matches(table[at], r"3[2-9]|[4-9]\d|[1-9]\d{2,3}").any() for at in positions[1:3]]
    if not any(over_31):
        return {}
    clock = "hhmm" if len(positions) == 4 else "hour"
    return dict(zip(("year", "day of year", clock, "second"), positions, strict=False))


def _assembled(columns: dict[str, Column]) -> Column:
    """Write the parts as "2025-03-14 08:00", or as "2025-073 08:00" with a day of the year."""
    parts = {part: _without_decimals(cells) for part, cells in columns.items()}
    pieces = []
    if "date" in parts:
        pieces.append(parts["date"])
    if "year" in parts:
        day = _with_century(parts["year"])
        widths = {"month": 2, "day": 2} if "month" in parts else {"day of year": 3}
        for name, width in widths.items():
            if name in parts:
                day = day.add("-").add(_padded(parts[name], width))
        pieces.append(day)
    if parts.keys() & {"hour", "hhmm", "hhmmss"}:
        pieces.append(_clock(parts))
    cells = _joined(pieces)
    for part in parts.values():
        cells = cells.where(~is_missing(part), "")
    # A total or a remark stays as it is, so that it is known for one.
    first = next(iter(parts.values()))
    return cells.where(matches(first, r".*\d.*") | matches(cells, r".*\d{4}-.*"), first)


def _without_decimals(cells: Column) -> Column:
    """Write 2025.0 as 2025, but leave a date such as 01.03.00 as it is."""
    if not matches(cells, r"\d+\.0+").any():
        return cells
    return cells.str.replace(r"^(\d+)\.0+$", r"\1", regex=True)


def _clock(parts: dict[str, Column]) -> Column:
    if "minute" in parts:
        clock = _padded(parts["hour"], 2) + ":" + _padded(parts["minute"], 2)
    else:
        name = next(name for name in ("hhmmss", "hhmm", "hour") if name in parts)
        clock = parts[name]
        # A number loses its leading zeros, so the longest one shows what "30" means.
        if name == "hhmmss" or matches(clock, r"\d{5,6}(\.\d+)?").any():
            clock = _padded(clock, 6).str.replace(r"^(\d\d)(\d\d)(\d\d)", r"\1:\2:\3", regex=True)
        elif name == "hhmm" or matches(clock, r"\d{3,4}").any():
            clock = _padded(clock, 4).str.replace(r"^(\d\d)(\d\d)$", r"\1:\2", regex=True)
        else:
            clock = clock.where(~matches(clock, r"\d\d?"), _padded(clock, 2) + ":00")
    if "second" in parts:
        clock = clock + ":" + _padded(parts["second"], 2)
    return clock


def _with_century(years: Column) -> Column:
    short = matches(years, r"[0-9]{1,2}")
    if not short.any():
        return years
    codes, distinct = pd.factorize(years[short])
    full = full_years({int(year) for year in distinct})
    years = years.copy()
    years[short] = pd.Index([str(full[int(year)]) for year in distinct])[codes]
    return years


def _joined(columns: list[Column]) -> Column:
    cells = columns[0]
    for part in columns[1:]:
        # A workbook adds midnight to every plain date.
        day = cells.str.replace(r"[ T]00:00:00(\.0+)?$", "", regex=True)
        padded = _padded(part, 2) if len(columns) > 2 else part
        cells = (day + " " + padded).where(day.ne("") & part.ne(""), "")
    return cells


def _padded(cells: Column, width: int) -> Column:
    return cells.str.pad(width, fillchar="0").where(matches(cells, r"\d+"), cells)


def _sample(cells: Column) -> Column:
    sample = cells.iloc[:: 1 + len(cells) // _SAMPLE]
    return sample[~is_missing(sample)]


def _mostly(cells: Column, pattern: str) -> bool:
    fits = matches(_sample(cells), pattern)
    return bool(fits.sum() * 2 > len(fits))
