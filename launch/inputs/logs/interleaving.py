"""The checks that one sensor's readings are of one quantity, from one instrument.

A log may give temperature and humidity in alternate rows, with a label in another column. The
label shows by its column's name, by parting rows that have one time, or by taking turns while the
readings jump with it.
"""

import re

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Floats, Integers, is_missing
from launch.inputs.logs.counters import FEWEST_ROWS
from launch.inputs.logs.table import LogTable
from netem.errors import InputError, listed
from netem.tables.cells import column_name, is_datum, quoted

_QUANTITY_NAME = re.compile(
    r"(field|quantity|param(eter)?|variable|metric|measurand|measurement)(name|type|code)?"
    r"|units?(ofmeasure(ment)?)?"
)
_LABEL_NAME = re.compile(r".*(type|channel|topic|room|location|probe|logger|host|name|tags?|id)")
_MOST_LABELS = 100
_SAMPLE = 1000  # rows
_JUMP_RATIO = 3  # Readings change this many times more between labels than within one.


def refuse_several_quantities(table: LogTable, unused: list[int], series: Integers) -> None:
    """Refuse a log in which a column such as "_field" or "unit" changes for one sensor.

    Args:
        table: The rows of readings.
        unused: The columns that hold neither times, nor ids, nor the readings.
        series: For each row, the number of its sensor.
    """
    for at in unused:
        if not _QUANTITY_NAME.fullmatch(column_name(table.name(at))) or not _is_text(table, at):
            continue
        given = ~is_missing(table[at])
        if table[at][given].groupby(series[given]).nunique().max() > 1:
            raise _mixture(table, at, certain=True)


def refuse_interleaved(
    table: LogTable, unused: list[int], *, series: Integers, times: Floats, values: Floats
) -> None:
    """Refuse a log whose data show that some column parts a sensor's rows into several series.

    Args:
        table: The rows of readings.
        unused: The columns that may hold labels.
        series: For each row, the number of its sensor.
        times: The time of each row.
        values: Shape (rows, columns of readings), with NaN where missing.
    """
    labels = {at: pd.factorize(table[at])[0] for at in unused if _has_few_values(table, at)}
    if not labels:
        return
    worded = [at for at in labels if _is_text(table, at)]
    rows = pd.DataFrame({"series": series, "time": times, **{str(at): labels[at] for at in labels}})

    def repeats(columns: list[int]) -> int:
        return int(rows.duplicated(["series", "time", *map(str, columns)]).sum())

    # A doubled row repeats its labels too, and so counts for nothing here.
    if worded and repeats([]) - repeats(worded) > len(rows) / 10:
        raise _mixture(table, min(worded, key=lambda at: repeats([at])), certain=False)
    order = np.lexsort((times, series))
    for at, codes in labels.items():
        if not _take_turns(series[order], codes[order], strictly=at not in worded):
            continue
        named = at in worded and _LABEL_NAME.fullmatch(column_name(table.name(at)))
        if named or any(_jumps(series[order], codes[order], part) for part in values[order].T):
            raise _mixture(table, at, certain=False)


def _has_few_values(table: LogTable, position: int) -> bool:
    cells = table[position]
    most = min(_MOST_LABELS, len(cells) // 2)
    return cells.iloc[:_SAMPLE].nunique() <= most and 1 < cells.nunique() <= most


def _is_text(table: LogTable, position: int) -> bool:
    cells = table[position].drop_duplicates().iloc[:_SAMPLE]
    return not any(map(is_datum, cells[~is_missing(cells)]))


def _take_turns(series: Integers, labels: Integers, strictly: bool) -> bool:
    """Return whether the labels alternate. Unless `strictly`, one of them may come more often."""
    same_sensor = np.diff(series) == 0
    earlier = labels[:-1][same_sensor]
    changed = np.diff(labels)[same_sensor] != 0
    if len(changed) < FEWEST_ROWS:
        return False
    if strictly:
        return bool(changed.mean() > 0.9)
    # A state such as "on" lasts for several rows. The rarer of two quantities does not.
    rarer = earlier != np.bincount(labels).argmax()
    return bool(changed.mean() > 0.15 and rarer.any() and changed[rarer].mean() > 0.9)


def _jumps(series: Integers, labels: Integers, values: Floats) -> bool:
    """Return whether readings change far more from one label to another than within a label."""
    readings = pd.Series(values)
    across = readings.groupby(series).diff().abs()[np.diff(labels, prepend=labels[0]) != 0].dropna()
    within = readings.groupby([series, labels]).diff().abs().dropna()
    return bool(len(across) and len(within) and across.median() > _JUMP_RATIO * within.mean())


def _mixture(table: LogTable, position: int, certain: bool) -> InputError:
    cells = table[position]
    labels = [str(cell) for cell in pd.unique(cells) if cell]
    condition = f"{table.name(position)}={labels[0]}"
    flag = condition if re.fullmatch(r"[\w=./-]+", condition) else quoted(condition)
    doubt = " If they are one series, give --where once for each."
    return InputError(
        f"{table.label(position)} shows that several quantities or sensors are mixed: "
        f"{listed(map(quoted, labels))}. Choose one, as in --where {flag}, "
        f"or give that column to --sensor.{'' if certain else doubt}"
    )
