"""Telling the header and the data from the titles, units and comments around them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Mask, is_clock, is_date, is_datum, is_time_name, quoted
from netem.errors import InputError, counted

_SAMPLE = 200  # rows


def separate(
    cells: pd.DataFrame, separator: str | None, notes: list[str]
) -> tuple[list[str] | None, pd.DataFrame]:
    """The names, if there is a header, and the rows of data. A sheet has no `separator`."""
    cells = cells[cells.fillna("").ne("").any(axis=1)]
    top: list[list[str]] = cells.head(_SAMPLE).fillna("").to_numpy().tolist()
    key = _key_column(top)
    start = _first_data(top, key)
    lengths = cells.notna().sum(axis=1)
    width = int(lengths.iloc[start:].mode().max())
    header = _header(top[:start], lengths.tolist()[:start], width, separator)

    for position in [position for position in range(start) if position != header][:1]:
        text = quoted(" ".join(filter(None, top[position])))
        notes.append(
            f"Set aside {counted(start - (header is not None), 'line')} above the data, "
            f"starting with {text}."
        )
    body = cells.iloc[start:]
    remarks = body[0].fillna("").str.startswith("#").to_numpy(dtype=bool, copy=True)
    remarks[remarks] = [not is_datum(cell) for cell in body[key].fillna("")[remarks]]
    body = set_aside(body, remarks, "of comment", notes)
    names = None
    if header is not None:
        repeats = body.fillna("").eq(top[header]).all(axis=1).to_numpy(dtype=bool)
        body = set_aside(body, repeats, "repeating the header", notes)
        names = [top[header][0].removeprefix("#").strip() or top[header][0], *top[header][1:]]
        width = int(lengths.iloc[header])
    if separator is not None:
        _check_lengths(body, width, key, separator, notes)
        body = body.iloc[:, :width]
    return names and names[: body.shape[1]], body.fillna("")


def set_aside(rows: pd.DataFrame, where: Mask, why: str, notes: list[str]) -> pd.DataFrame:
    """The other rows, with a note about these."""
    if not where.any():
        return rows
    count = counted(int(where.sum()), "row")
    notes.append(f"Set aside {count} {why}, starting at line {rows.index[where][0]}.")
    return rows[~where]


def _key_column(top: list[list[str]]) -> int:
    """The column that best tells data from other rows: one of times, or else of numbers."""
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


def _first_data(top: list[list[str]], key: int) -> int:
    def is_data(row: list[str]) -> bool:
        # Sensors may be named by number, and then only the time's name marks the header.
        named = any(map(is_time_name, row)) and not any(map(is_date, row))
        label = row[0].startswith("# ") or row[0].endswith(":")
        return is_datum(row[key]) and not named and not label

    data = [is_data(row) for row in top] + [True]
    for position, row in enumerate(top):
        # A line such as "Exported,2025-01-31" can pass for data, but it stands alone.
        if data[position] and (data[position + 1] or all(map(is_datum, filter(None, row)))):
            titled = sum(map(bool, row)) == 1 and not data[position + 1]
            if not titled:
                return position
    if any(data[:-1]):
        return data.index(True)
    raise InputError("there are no rows of data under the header. Check that this is the log.")


def _header(
    above: list[list[str]], lengths: list[int], width: int, separator: str | None
) -> int | None:
    """Of the rows above the data, the one that names the most columns. Units come after it."""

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


def _check_lengths(
    body: pd.DataFrame, width: int, key: int, separator: str, notes: list[str]
) -> None:
    """Refuse rows whose cells may have slid into the wrong columns."""
    lengths = body.notna().sum(axis=1).to_numpy()
    long = body.iloc[:, width:].fillna("").ne("").any(axis=1).to_numpy(dtype=bool)
    odd = np.flatnonzero(long | (lengths < width))
    keys = body[key].iloc[odd].fillna("").tolist()
    odd = odd[np.array([is_datum(cell) for cell in keys], dtype=bool) | long[odd]]
    for position in odd:
        # Between spaces nothing shows which cell is absent, but a last line may just be cut short.
        if long[position] or (separator == " " and position < len(body) - 1):
            remedy = "Write NA for a missing value, and quote any cell that holds a space."
            if separator != " ":
                remedy = f"Put quotation marks around any cell that holds {separator!r}."
            raise InputError(
                f"line {body.index[position]} has {counted(lengths[position], 'cell')}, "
                f"but the table has {counted(width, 'column')}. {remedy}"
            )
    if len(odd):
        notes.append(
            f"Took the last cells of {counted(len(odd), 'short row')} as missing, "
            f"starting at line {body.index[odd[0]]}."
        )
