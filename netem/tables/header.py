"""Telling the header and the data from the titles, units and comments above them.

A header is found by its names if the caller knows them, and otherwise by where the data starts.
"""

from collections.abc import Callable

from netem.errors import InputError
from netem.tables.cells import is_clock, is_date, is_datum, is_time_name
from netem.tables.dialect import Dialect, header_dialects
from netem.tables.rows import Row, split_line

_MOST_TITLE_LINES = 100


def find_named_header(
    lines: list[str], is_header: Callable[[list[str]], bool]
) -> tuple[Row, Dialect] | None:
    """Return the first line whose cells satisfy `is_header`, and its dialect."""
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], start=1):
        for dialect in header_dialects(line):
            cells = split_line(line, dialect.separator)
            if is_header(cells):
                return Row(number, cells), dialect
    return None


def find_key_column(top: list[list[str]]) -> int:
    """Return the column that best tells data from other rows: one of times, or else of numbers."""
    rows = [row for row in top if any(map(is_datum, row))]
    if not rows:
        raise InputError("there are no rows of times and numbers. Check that this is the log.")
    columns = list(zip(*rows[len(rows) // 2 :], strict=True))

    def share(position: int, test: Callable[[str], bool]) -> float:
        return sum(map(test, columns[position])) / len(columns[position])

    def merit(position: int) -> tuple[bool, float]:
        dated = share(position, lambda cell: is_date(cell) or is_clock(cell)) >= 0.5
        return dated, min(share(position, is_datum), 0.8)

    return max(range(len(columns)), key=merit)


def find_first_data(top: list[list[str]], key: int) -> int:
    """Return the position of the first row of data in `top`, given the key column."""

    def is_data(row: list[str]) -> bool:
        # Sensors may be named by number, and then only the time's name marks the header.
        named = any(map(is_time_name, row)) and not any(map(is_date, row))
        label = row[0].startswith("# ") or row[0].endswith(":")
        return is_datum(row[key]) and not named and not label

    data = [is_data(row) for row in top] + [True]
    headers = (at for at, row in enumerate(top) if any(map(is_time_name, row)) and not data[at])
    header = next(headers, 0)
    if sum(data[:header]) == 1:
        data[data.index(True)] = False  # One line of dates above the header is a title.
    for position, row in enumerate(top):
        # A line such as "Exported,2025-01-31" can pass for data, but it stands alone.
        if data[position] and (data[position + 1] or all(map(is_datum, filter(None, row)))):
            titled = sum(map(bool, row)) == 1 and not data[position + 1]
            if not titled:
                return position
    if any(data[:-1]):
        return data.index(True)
    raise InputError("there are no rows of data under the header. Check that this is the log.")


def find_header_above(
    above: list[list[str]], lengths: list[int], width: int, separator: str | None
) -> int | None:
    """Return the position of the row that names the most columns. Units come after that row.

    Args:
        above: The rows above the data, padded with empty cells to one length.
        lengths: The number of cells that each of those rows had before padding.
        width: The usual number of cells in a row of data.
        separator: The separator between cells, or None for a sheet of a workbook.
    """

    def merit(position: int) -> tuple[bool, bool, bool, int]:
        row = above[position]
        filled = sum(map(bool, row[:width]))
        # Rows may stop short of a last column that is mostly empty, as a sheet's always do.
        snug = not any(row[width:]) or separator is None or any(map(is_time_name, row))
        fits = filled * 2 > width and snug
        plain = not row[0].startswith("#") and not row[0].endswith(":")
        return fits and plain, fits, any(map(is_time_name, row)), filled

    candidates = [
        position
        for position, row in enumerate(above)
        if sum(map(bool, row)) > 1 or (width == 2 and row[1])
        # Any title has spaces in it, and any comment may have a comma.
        if lengths[position] == width or not (separator == " " or row[0].startswith("# "))
    ]
    return max(candidates, key=merit, default=None)
