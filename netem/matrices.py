"""A matrix from CSV, from text with spaces, from .npy, or from rows in brackets."""

import io
import re
from typing import NamedTuple

import numpy as np

from netem.errors import InputError, counted
from netem.files import decode_text
from netem.markov import Array
from netem.tables import Row, is_number, numbers, read_rows


class ParsedMatrix(NamedTuple):
    """A matrix, and where its rows stood in the file."""

    values: Array
    lines: list[int]  # of each row, if it came from lines of text
    note: str = ""  # what was set aside, or could have been

    def place(self, index: int) -> str:
        return f"row {index + 1}" + (f" (line {self.lines[index]})" if self.lines else "")


def read_matrix(data: bytes, square: bool = False) -> ParsedMatrix:
    """Read a matrix from a file's bytes, skipping any titles and names of rows and columns.

    Names that are just 0, 1, 2, … can be told from entries only if the matrix must be `square`.
    """
    if data.startswith(b"\x93NUMPY"):
        return ParsedMatrix(_npy(data), [])
    text = decode_text(data)
    if text.lstrip().startswith("["):
        return inline_matrix(text)
    every_row = read_rows(text).rows
    rows = _body(every_row, square)
    values = _values(rows, "line")
    return ParsedMatrix(values, [row.line for row in rows], _understood(every_row, rows))


def inline_matrix(text: str) -> ParsedMatrix:
    """Read a matrix that is written as [[1, 2], [3, 4]], or as MATLAB's [1 2; 3 4]."""
    pieces = re.split(r"\]" if text.count("[") > 1 else r"[;\n]", text)
    cells = filter(None, (re.findall(r"[^][,;\s]+", piece) for piece in pieces))
    rows = [Row(number, row) for number, row in enumerate(cells, 1)]
    return ParsedMatrix(_values(rows, "row"), lines=[])


def _npy(data: bytes) -> Array:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception:  # numpy parses the header as Python, which can fail in many ways.
        array = None
    if array is None or array.dtype.kind not in "biuf" or array.ndim > 2 or not array.size:
        raise InputError("this .npy file is damaged, or is not a matrix of numbers. Save it again.")
    matrix = np.atleast_2d(array).astype(float)
    bad_rows = np.flatnonzero(~np.isfinite(matrix).all(axis=1))
    if len(bad_rows):
        raise InputError(f"row {bad_rows[0] + 1} holds nan or inf. Give finite numbers.")
    return matrix


def _body(rows: list[Row], square: bool) -> list[Row]:
    corner, *titles = rows[0].cells if rows else ["no rows"]
    if not corner and (_is_numbering(titles) or not all(map(is_number, titles))):
        # An empty corner shows that both the rows and the columns are named.
        return _without_first_column(rows[1:])
    while len(rows) > 1 and _is_heading(rows[0].cells, len(rows[-1].cells)):
        rows = rows[1:]
    named = [
        len(cells) > 1 and not (is_number(cells[0]) or _is_missing(cells[0])) for _, cells in rows
    ]
    if rows and (all(named) or rows[-1].cells[0].lower() == "lost"):
        rows = _without_first_column(rows)
    if square and rows:
        if len(rows) == len(rows[-1].cells) + 1 and _is_numbering(rows[0].cells):
            return rows[1:]
        if len(rows) + 1 == len(rows[-1].cells) and _is_numbering([row.cells[0] for row in rows]):
            return _without_first_column(rows)
    return rows


def _understood(every_row: list[Row], body: list[Row]) -> str:
    """Say what was taken for names, or return "" for a file that is plainly just a matrix."""
    first = body[0]
    remarks = []
    if len(every_row) > len(body):
        remarks.append(f"Took {counted(len(every_row) - len(body), 'row')} above it for headings.")
    elif len(body) > 1 and len(first.cells) > 2 and _is_numbering(first.cells):
        remarks.append("Its first row counts the columns. If that is a header, remove it.")
    if len(every_row[-1].cells) > len(first.cells):
        remarks.append("Took the first column for the names of the rows.")
    if not remarks:
        return ""
    shape = f"{len(body)}x{len(first.cells)}"
    return " ".join([f"Read a {shape} matrix that starts at line {first.line}.", *remarks])


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [Row(line, cells[1:]) for line, cells in rows]


def _is_heading(cells: list[str], width: int) -> bool:
    if len(cells) == width and all(map(_is_missing, cells)):
        return False
    if cells[-1].lower() == "lost" or not any(map(is_number, cells)):
        return True
    return not is_number(cells[0]) and (len(cells) != width or not all(map(is_number, cells[1:])))


def _is_missing(cell: str) -> bool:
    """Return whether the cell stands for a number that could not be computed, and is no name."""
    return re.fullmatch(r"[-+]?(nan|inf)|#(N/A|[A-Z/0]+[!?])", cell, re.IGNORECASE) is not None


def _is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _values(rows: list[Row], unit: str) -> Array:
    if not rows:
        raise InputError("there are no numbers. Give a row of the matrix on each line.")
    width = len(rows[0].cells)
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{unit} {line} has {len(cells)} entries, but {unit} {rows[0].line} has {width}. "
                "Make them equal."
            )
    flat = [(line, cell) for line, cells in rows for cell in cells]
    return np.array(numbers(flat, "an entry of the matrix", unit)).reshape(len(rows), width)
