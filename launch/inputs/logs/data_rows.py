"""Keeping a log's rows of data, and noting the titles and comments that are set aside."""

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Mask
from netem.errors import InputError, counted
from netem.tables.cells import is_date, is_datum, quoted
from netem.tables.dialect import TOP_LINES
from netem.tables.header import find_first_data, find_header_above, find_key_column
from netem.tables.titles import is_unit


def split_header(
    cells: pd.DataFrame, separator: str | None, notes: list[str]
) -> tuple[list[str] | None, list[str], pd.DataFrame]:
    """Return the header if any, the row of units, and the data. A sheet has no `separator`."""
    cells = cells[cells.fillna("").ne("").any(axis=1)]
    top: list[list[str]] = cells.head(TOP_LINES).fillna("").to_numpy().tolist()
    key = find_key_column(top)
    start = find_first_data(top, key)
    lengths = cells.notna().sum(axis=1)
    width = int(lengths.iloc[start:].mode().max())
    header = find_header_above(top[:start], lengths.tolist()[:start], width, separator)

    titles = [position for position in range(start) if position != header]
    if titles:
        text = quoted(" ".join(filter(None, top[titles[0]])))
        notes.append(
            f"Set aside {counted(len(titles), 'line')} above the data, starting with {text}."
        )
    body = cells.iloc[start:]
    remarks = body[0].fillna("").str.startswith("#").to_numpy(dtype=bool, copy=True)
    remarks[remarks] = [not is_datum(cell) for cell in body[key].fillna("")[remarks]]
    body = set_aside(body, remarks, "of comment", notes)
    names = None
    units: list[str] = []
    if header is not None:
        repeats = body.fillna("").eq(top[header]).all(axis=1).to_numpy(dtype=bool)
        body = set_aside(body, repeats, "repeating the header", notes)
        _check_one_header(body, top[header][key])
        below = [cell.strip("()[]") for cell in top[header + 1]]
        if header + 1 < start and any(map(is_unit, below)):
            units = below
        names = [top[header][0].removeprefix("#").strip() or top[header][0], *top[header][1:]]
        width = int(lengths.iloc[header])
    if separator is not None:
        _check_lengths(body, width, key, separator, notes)
        body = body.iloc[:, :width]
    return names and names[: body.shape[1]], units, body.fillna("")


def set_aside(rows: pd.DataFrame, where: Mask, why: str, notes: list[str]) -> pd.DataFrame:
    """Return the rows that `where` does not select, and add a note about those that it does."""
    if not where.any():
        return rows
    count = counted(int(where.sum()), "row")
    notes.append(f"Set aside {count} {why}, starting at line {rows.index[where][0]}.")
    return rows[~where]


def _check_one_header(body: pd.DataFrame, title: str) -> None:
    """Refuse a later header that differs from the first. It is known by one of its titles."""
    if not title or is_datum(title):
        return
    headers = body.index[body.eq(title).any(axis=1).to_numpy(dtype=bool)]
    # A summary may follow the data under a header of its own, but it has no times.
    if len(headers) and any(is_date(cell) for cell in body.iloc[-1].dropna()):
        raise InputError(
            f"line {headers[0]} starts another table, with other columns. "
            "Save each table in a file of its own."
        )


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
