"""Telling a logger's row numbers and clocks from its readings, by their names and values."""

import re

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Floats
from launch.inputs.logs.table import LogTable
from netem.errors import InputError
from netem.tables.cells import folded, is_time_name

FEWEST_ROWS = 10  # Fewer readings may rise steadily by chance.

_SAMPLE = 2000  # rows
_LEAST_STAMP = 1e8  # Unix seconds
_BOOKKEEPING_NAMES = {
    *("", "#", "index", "row", "no.", "nr", "record", "id", "unnamed:0", "entryid"),
    *("year", "month", "day", "hour", "minute", "doy", "dayofyear"),
}
_AMBIGUOUS_NAMES = ("ts", "no")  # They are also a soil's temperature and nitric oxide.
_COUNTER_NAME = re.compile(
    r"[nik]|idx|seq.*|f?cnt|count|uptime.*"
    r"|(row|line|rec|record|entry|sample|scan|reading|packet|frame|msg|message)?"
    r"(id|no|nr|num|number|index|count|counter|#)?\.?"
)


def is_bookkeeping(table: LogTable, position: int) -> bool:
    """Return whether a column's name, borne out by its values, shows row numbers or times."""
    if not table.header:
        return False
    title = table.header[position]
    name = folded(re.sub(r"[(\[].*", "", title))
    if name in _AMBIGUOUS_NAMES:
        return _may_be_times(_top_values(table, position))
    if is_time_name(title) or folded(title) in _BOOKKEEPING_NAMES:
        return True
    return _COUNTER_NAME.fullmatch(name) is not None and _counts(_top_values(table, position))


def refuse_counter(table: LogTable, position: int, is_alone: bool, notes: list[str]) -> None:
    """Refuse a column that was guessed to hold readings, if it counts like 1, 2, 3.

    If it `is_alone` beside the times and ids, there was nothing to guess, and it gets a note.
    """
    values = _top_values(table, position)
    if not _counts(values):
        return
    start = ", ".join(f"{value:.0f}" for value in values[:3])
    sign = f"{table.label(position)} counts {start}, and so on, like a row number or a clock."
    if not is_alone:
        raise InputError(
            f"{sign} Name the columns of readings with --value, "
            "with this one only if it is a sensor's."
        )
    notes.append(f"There is only one column of readings, but {sign}")


def _top_values(table: LogTable, position: int) -> Floats:
    """Return the first numbers of a column, roughly: the decimal mark is not settled yet."""
    cells = table[position].iloc[:_SAMPLE]
    if cells.str.fullmatch(r"\d{1,3}").any():
        # Beside 999, the mark in 1,000 groups thousands.
        cells = cells.str.replace(r"^(\d{1,3})[.,](\d{3})$", r"\1\2", regex=True)
    plain = cells.str.replace("[ \xa0\u202f'’]", "", regex=True).str.replace(",", ".")
    values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    return values[np.isfinite(values)]


def _counts(values: Floats) -> bool:
    """Return whether these are whole numbers that go in equal steps, with a few gaps or resets."""
    if len(values) < FEWEST_ROWS or (values % 1).any():
        return False
    changes = np.diff(values)
    step = np.median(changes)
    in_order = step != 0 and np.mean(np.abs(changes - step) <= 0.02 * abs(step)) >= 0.8
    shuffled = (np.diff(np.sort(values)) == 1).all()
    return bool(in_order or shuffled)


def _may_be_times(values: Floats) -> bool:
    if not len(values) or np.median(values) > _LEAST_STAMP or _counts(values):
        return True
    rising = (np.diff(values) > 0).all()
    return bool(rising and (values[0] == 0 or not (values % 1).any()))
