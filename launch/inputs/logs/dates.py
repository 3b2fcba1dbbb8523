"""Dates and clock times as text, turned into seconds."""

import re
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


def parse_dates(
    cells: Column, order: str | None, notes: list[str]
) -> tuple[Floats, Floats, Column]:
    """Return local seconds since 1970, offsets from UTC (or NaN), and the zones as written."""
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
    return _days(cells, day, order, notes) * DAY + clock, offsets, zone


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


def _days(cells: Column, dates: Column, order: str | None, notes: list[str]) -> Floats:
    """Return days since 1970, in the one order of day, month and year that suits every date."""
    codes, distinct = pd.factorize(dates)
    texts = distinct.tolist()
    readings = {name: np.array([_day(text, name) for text in texts]) for name in DATE_ORDERS}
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
        # No country writes the month first with points.
        if best == "dmy" and all(re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?", text) for text in texts):
            notes.append("Read the dates day first; --date-order changes that.")
        else:
            differ = (readings[rivals[0]] != readings[best])[codes]
            raise InputError(
                f"{cite(cells, differ)} may have the {DATE_ORDERS[best]} or the "
                f"{DATE_ORDERS[rivals[0]]}. Give --date-order {best} or --date-order {rivals[0]}."
            )
    days: Floats = readings[best][codes]
    return days


def _day(text: str, order: str) -> float:
    """Return days since 1970, or NaN. `order` applies only where the date leaves it open."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)", "", text[:60])
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"^\d{4}-\d\d$", r"\g<0>-01", text)
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3:
        return np.nan
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return np.nan
    try:
        century = 0
        if len(year) == 2:
            century = 1900 if int(year) >= 69 else 2000
        number = MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return (date(century + int(year), number, int(day)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return np.nan
