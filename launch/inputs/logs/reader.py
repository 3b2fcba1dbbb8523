"""From a file to a grid of readings, with an account of what was done on the way."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from launch.inputs.logs.cells import is_missing, matches
from launch.inputs.logs.columns import describe_columns, long_columns, time_columns, wide_columns
from launch.inputs.logs.dates import DATE_ORDERS
from launch.inputs.logs.exports import recognise, without_events, without_text_series
from launch.inputs.logs.grid import fill, steps_of
from launch.inputs.logs.interleaving import refuse_interleaved, refuse_several_quantities
from launch.inputs.logs.limits import MOST_BYTES
from launch.inputs.logs.numbers import NumberReader
from launch.inputs.logs.selection import select_rows
from launch.inputs.logs.sensors import check_spelling, column_names, gather, identify
from launch.inputs.logs.spacing import infer_interval, parse_interval, spell_interval
from launch.inputs.logs.table import LogTable, read_table
from launch.inputs.logs.time_checks import check_times
from launch.inputs.logs.times import Times, read_times, time_cells
from launch.inputs.logs.zones import find_zone
from netem.errors import InputError, counted, located, suggest
from netem.files import read_bytes


@dataclass(frozen=True)
class Log:
    """A log's readings on a regular time grid."""

    sensors: tuple[str, ...]  # as the file spells them, in natural order
    values: NDArray[np.float64]  # (steps, sensors), NaN where missing
    notes: tuple[str, ...]  # what was read, and what was set aside and why


def read_log(
    path: Path,
    *,
    time: str | None = None,
    sensor: str | None = None,
    value: str | None = None,
    interval: str | None = None,
    missing: Sequence[str] = (),
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    where: Sequence[str] = (),
) -> Log:
    """Read a log onto a regular time grid. Each keyword is the command-line flag of that name.

    A column is given by its name, or by its number counted from 1.

    Args:
        path: A text table, an .xlsx workbook or a Parquet file.
        time: The column of times, or several with commas between them.
        sensor: The column of sensor ids in a long table. Without it, each sensor has a column.
        value: The column or columns of readings.
        interval: The time between steps, such as "30s". Readings within a step are averaged.
        missing: Further words or numbers that mean a missing reading.
        date_order: "dmy", "mdy" or "ymd".
        timezone: The zone of times that have no offset, such as "Europe/Paris".
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file, such as "cp1252".
        sheet: The name or number of a workbook's sheet.
        where: Conditions "COLUMN=VALUE" on the rows to read. Those on one column are alternatives.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way.
    """
    if date_order is not None:
        date_order = date_order.lower()
    if date_order is not None and date_order not in DATE_ORDERS:
        remedy = suggest(date_order, DATE_ORDERS)
        raise InputError(f'--date-order: "{date_order}" is not an order. {remedy}')
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal: "{decimal}" is not a decimal mark. Give "." or ",".')
    zone = None if timezone is None else find_zone(timezone)
    words = [word.strip().lower() for word in ([missing] if isinstance(missing, str) else missing)]
    data = read_bytes(path, MOST_BYTES)
    notes: list[str] = []

    with located(str(path)):
        by_number = any(flag and flag.replace(",", "").isdigit() for flag in (sensor, value))
        table = read_table(
            data, sheet=sheet, encoding=encoding, decimal=decimal, by_number=by_number, notes=notes
        )
        table, selected = select_rows(table, [where] if isinstance(where, str) else where, notes)
        table = without_events(table, notes)
        export = recognise(table, notes)
        clock = time_columns(table, export.time if time is None else time)
        notes.append(f"Took the time from {' and '.join(map(table.label, clock))}.")
        table = _timed_rows(table, clock, notes)
        if sensor is None:
            sensor = export.sensor
        if value is None:
            value = export.value
        ids = None
        if sensor is None:
            columns = wide_columns(
                table, clock, value, ignored=export.ignored, missing=words, notes=notes
            )
            names = column_names(table, columns)
            # The cells of a row are read together, so all rows are one series in time.
            series = np.zeros(len(table.cells), np.int64)
            sensors = np.arange(len(names))
        else:
            ids, column = long_columns(table, clock, sensor, value, missing=words, notes=notes)
            table = table.without(table[ids].eq("").to_numpy(dtype=bool), "with no sensor", notes)
            if export.has_text_series:
                table = without_text_series(table, ids, column, notes)
            names, series = identify(table[ids], time_cells(table, clock), notes)
            columns = [column]
            sensors = series[:, np.newaxis]
        if table.encoding_guessed:
            check_spelling(names)
        notes.append(describe_columns(table, ids, columns, words))
        used = {*clock, *columns, ids, *export.ignored}
        unused = [at for at in table.positions if at not in used]
        refuse_several_quantities(table, unused, series)

        numbers = NumberReader(table, decimal, words)
        values = np.column_stack([numbers.readings(column) for column in columns])
        readings = gather(names, sensors, values, notes)
        times = read_times(
            time_cells(table, clock),
            sensors=series,
            numbers=numbers,
            order=date_order,
            zone=zone,
            notes=notes,
        )
        if np.ptp(times.values) == 0:
            raise InputError("the log has only one time. Check --time, or use a longer log.")
        unsettled = [at for at in unused if at not in selected]
        refuse_interleaved(table, unsettled, series=series, times=times.values, values=values)
        check_times(readings, times, interval_given=interval is not None, notes=notes)
        if interval is None:
            spacing = infer_interval(times, series)
        else:
            spacing = parse_interval(interval, times.in_seconds)
        steps = steps_of(times, spacing, len(readings.names), notes)
        grid = fill(readings, times, steps, average=interval is not None, notes=notes)
    return Log(tuple(readings.names), grid, (*_summary(times, spacing, grid), *notes))


def _timed_rows(table: LogTable, clock: list[int], notes: list[str]) -> LogTable:
    """Set aside the rows that have no time, and the totals and remarks at the table's foot."""
    cells = time_cells(table, clock)
    untimed = is_missing(cells)
    worded = matches(cells, r"\D*|[A-Za-z ]+:.*|\d+ (?:rows|records).*")
    foot = np.logical_and.accumulate((worded | untimed)[::-1])[::-1]
    if foot.all():
        raise InputError(
            f"there are no times in column {table.names(clock)}. Name another with --time."
        )
    return table.without(untimed | foot, "with no time", notes)


def _summary(times: Times, spacing: float, grid: NDArray[np.float64]) -> list[str]:
    steps, sensors = grid.shape
    start, end = times.cells.iloc[np.array([times.values.argmin(), times.values.argmax()])]
    return [
        f"Read {counted(len(times.cells), 'row')} of {counted(sensors, 'sensor')}, "
        f"from {start} to {end}.",
        f"The grid has {counted(steps, 'step')}, {spell_interval(spacing, times.in_seconds)} "
        f"apart, with {np.isnan(grid).mean():.1%} of the readings missing.",
    ]
