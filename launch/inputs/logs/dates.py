"""Dates and clock times as text, turned into seconds."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from launch.inputs.logs.cells import TEXT, Column, Floats, Mask, cite, floats_of
from netem.errors import InputError
from netem.tables.cells import MONTHS

DAY = 86_400
DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_DATE = r"(\d{1,4}[-/. ]\d\d?[-/. ]\d{1,4}|\d{8})"
# Rarer spellings, and how each is rewritten with a clock of the usual kind.
_REWRITES = (
    (r"^(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?),? (.*\d[-/. ].*\d)$", r"\2 \1"),
    (r"^(\d{8})(\d\d)$", r"\1 \2:00"),
    (r"^(\d{8})(\d\d)(\d\d)(\d\d(?:\.\d+)?)?(z|[-+]\d+)?$", r"\1 \2:\3:\4\5"),
    (rf"^{_DATE}[ t_](\d\d?)[-.h ]?(\d\d)[-. ]?(\d\d(?:\.\d+)?)?(z|[-+]\d+)?$", r"\1 \2:\3:\4\5"),
    (rf"^{_DATE}[ t_](\d\d?)( ?[ap]m)?$", r"\1 \2:00\3"),
    (r"^(.*[a-z].* \d\d?) (\d\d:[\d:.]+(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2"),
)
_PARTS = (
    r"(?s)^(?P<date>.*?)(?:[ t_,]*(?P<hour>\d\d?):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?(?:[.,]\d+)?)?)? ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>.*))?$"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?):?([0-5]\d)?(?: ?[(\[]?[a-z][\w/ ]*[)\]]?)?")


@dataclass(frozen=True)
class Dates:
    """The dates of a column, with one entry for each row."""

    local: Floats  # seconds since 1970, as the local clock shows them
    offsets: Floats  # seconds east of UTC, or NaN
    zones: Column  # as written
    form: str  # how they were read, in words


def parse_dates(cells: Column, order: str | None, notes: list[str], zoned: bool = False) -> Dates:
    """Read dates, with or without a clock.

    Args:
        cells: The text of each row's time.
        order: A key of `DATE_ORDERS`, or None to find it from the dates.
        notes: Remarks for the user are added to this list.
        zoned: Whether a time zone will be applied, so that the exact day matters.
    """
    text = cells.str.lower().str.replace("[ \xa0\u202f]+", " ", regex=True)
    spelt = pa.array(text)
    for pattern, replacement in _REWRITES:
        spelt = pc.replace_substring_regex(spelt, pattern, replacement)
    found = pc.extract_regex(spelt, _PARTS)
    day, hour, minute, second, half, zone = (
        pd.Series(part, dtype=TEXT).set_axis(cells.index) for part in found.flatten()
    )

    hours, minutes, seconds = (
        floats_of("0" + part.str.replace(",", ".")) for part in (hour, minute, second)
    )
    twelve_hour = half.ne("").to_numpy(dtype=bool)
    _check(cells, (minutes > 59) | (seconds >= 61) | (hours > np.where(twelve_hour, 12, 24)))
    hours = np.where(twelve_hour, hours % 12 + 12 * half.eq("p").to_numpy(dtype=bool), hours)
    clock = 3600 * hours + 60 * minutes + seconds

    codes, zones = pd.factorize(zone)
    offsets = np.array([_offset(name) for name in zones])[codes]
    _check(cells, np.isinf(offsets))
    days, form = _days(cells, day, clock, order=order, zoned=zoned, notes=notes)
    if hour.ne("").any():
        form += f", and a {12 if twelve_hour.any() else 24}-hour clock"
    return Dates(days * DAY + clock, offsets, zone, form)


def header_offset(header: str) -> tuple[float, str] | None:
    """Return the seconds east of UTC and their text, from a header like "Time, GMT+01:00"."""
    found = re.search(r"(?:utc|gmt) ?[-+]\d\d?(?::?[0-5]\d)?", header.lower())
    if found is None or np.isinf(_offset(found[0])):
        return None
    return _offset(found[0]), found[0].upper()


def full_years(years: set[int]) -> dict[int, int]:
    """Give two-digit years the centuries that keep them closest together, ending by 2068."""
    ordered = sorted(years)
    gaps = {year: (year - ordered[at - 1]) % 100 for at, year in enumerate(ordered)}
    first = max(gaps, key=lambda year: gaps[year], default=0)
    since = {year: first + (year - first) % 100 for year in years}
    century = 2000 if max(since.values(), default=0) < 69 else 1900
    return {year: century + count for year, count in since.items()}


def _check(cells: Column, wrong: Mask) -> None:
    if wrong.any():
        raise InputError(
            f"{cite(cells, wrong)} is not a date or time. "
            "Write it as 2025-01-31 14:30:00, or give another column to --time."
        )


def _offset(zone: str) -> float:
    """Return seconds east of UTC, NaN for no zone or a name such as "cst", or inf if invalid."""
    if zone in ("z", "utc", "gmt"):
        return 0.0
    if found := _OFFSET.fullmatch(zone):
        size = 3600 * int(found[2]) + 60 * int(found[3] or 0)
        if size >= DAY:
            return np.inf
        return -size if found[1] == "-" else size
    return np.nan if re.fullmatch("[a-z]{0,5}", zone) else np.inf


def _days(
    cells: Column, dates: Column, clock: Floats, *, order: str | None, zoned: bool, notes: list[str]
) -> tuple[Floats, str]:
    """Return days since 1970, in the one order that suits every date, and that order in words."""
    codes, distinct = pd.factorize(dates)
    texts = distinct.tolist()
    fields = [_fields(text) for text in texts]
    readings = {name: _read_in_order(fields, name) for name in DATE_ORDERS}
    failures = {name: np.isnan(days) for name, days in readings.items()}
    _check(cells, np.all(list(failures.values()), axis=0)[codes])

    best = order or min(failures, key=lambda name: failures[name].sum())
    if failures[best].any():
        raise InputError(
            f"{cite(cells, failures[best][codes])} is not a date with the {DATE_ORDERS[best]}. "
            "Write every date in the same order, and check --date-order."
        )
    rivals = [
        name
        for name, days in readings.items()
        if not failures[name].any() and (days != readings[best]).any()
    ]
    if order is None and rivals:
        unbroken = [name for name in (best, *rivals) if _runs_on(readings[name][codes], clock)]
        if len(unbroken) == 1:
            best = unbroken[0]
            notes.append(
                f"Only with the {DATE_ORDERS[best]} does the log run on through midnight; "
                "--date-order changes that."
            )
        # No country writes the month first with points.
        elif best == "dmy" and all(re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text) for text in texts):
            notes.append("Read the dates day first; --date-order changes that.")
        elif len(texts) == 1 and not zoned:
            return readings[best][codes], "one date, whose order does not matter"
        else:
            differ = (readings[rivals[0]] != readings[best])[codes]
            raise InputError(
                f"{cite(cells, differ)} may have the {DATE_ORDERS[best]} or the "
                f"{DATE_ORDERS[rivals[0]]}. Give --date-order {best} or --date-order {rivals[0]}."
            )
    return readings[best][codes], _form(fields[0], best, readings[best])


def _runs_on(days: Floats, clock: Floats) -> bool:
    """Return whether most changes of date take no longer than a few of the steps within a day."""
    times = np.unique(days * DAY + clock)
    gaps = np.diff(times)
    overnight = np.diff(times // DAY) > 0
    if overnight.all() or not overnight.any():
        return False
    longest = min(DAY, max(3600, 3 * float(np.median(gaps[~overnight]))))
    return bool(np.mean(gaps[overnight] <= longest) > 0.5)


def _form(fields: list[str], order: str, days: Floats) -> str:
    if len(fields) == 2:
        return "a year and a day of the year" if _is_ordinal(fields) else "a year and a month"
    order = _evident_order(fields) or order
    form = f"dates with the {DATE_ORDERS[order]}"
    if len(fields[order.index("y")]) == 2:
        form += f" and two-digit years from {np.datetime64(int(days.min()), 'D').item().year}"
    return form


def _fields(text: str) -> list[str]:
    """Return a date's numbers and words. Of two, the year comes first."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)", "", text[:60])
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"^(\d{4})m(\d\d)$", r"\1-\2", text)
    fields = re.findall(r"[0-9]+|[a-z]+", text)
    if len(fields) == 2 and _is_year(fields[1]) and fields[0].isalpha():
        return fields[::-1]
    return fields[::-1] if re.fullmatch(r"\d\d?[-/]\d{4}", text) else fields


def _is_year(field: str) -> bool:
    return len(field) == 4 and field.isdigit()


def _is_ordinal(fields: list[str]) -> bool:
    return len(fields[1]) == 3 and fields[1].isdigit()


def _evident_order(fields: list[str]) -> str | None:
    if _is_year(fields[0]):
        return "ymd"
    if fields[0].isalpha():
        return "mdy"
    return "dmy" if fields[1].isalpha() else None


def _read_in_order(dates: list[list[str]], order: str) -> Floats:
    """Return days since 1970, or NaN. `order` applies only where a date leaves it open."""
    ordered = []
    for fields in dates:
        if len(fields) == 3:
            own = _evident_order(fields) or order
            ordered.append([fields[own.index(letter)] for letter in "ymd"])
        elif len(fields) == 2 and _is_year(fields[0]):
            ordered.append([fields[0], "", fields[1]] if _is_ordinal(fields) else [*fields, "1"])
        else:
            ordered.append(["", "", ""])
    full = full_years({int(year) for year, _, _ in ordered if len(year) == 2 and year.isdigit()})
    return np.array([_day(year, month, day, full) for year, month, day in ordered], np.float64)


def _day(year: str, month: str, day: str, full: dict[int, int]) -> float:
    """Return days since 1970, or NaN. With no `month`, `day` is the day of the year."""
    if len(year) not in (2, 4):
        return np.nan
    try:
        whole_year = full[int(year)] if len(year) == 2 else int(year)
        if month:
            number = MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            found = date(whole_year, number, int(day))
        else:
            found = date.fromordinal(date(whole_year, 1, 1).toordinal() + int(day) - 1)
    except (ValueError, OverflowError):
        return np.nan
    return (found - date(1970, 1, 1)).days if found.year == whole_year else np.nan
