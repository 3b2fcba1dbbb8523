"""Splitting lines of text into rows of cells, once the separator is known."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from netem.errors import InputError

SPACES = " "  # As a separator, this stands for any run of white space.

# A line number and its cells. Millions of plain tuples cost less than as many `Row` objects.
RawRow: TypeAlias = tuple[int, list[str]]

_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # A spreadsheet's #DIV/0! is not a comment.
_WORD = re.compile(r"[-+−]?\d{1,3}(?:[\xa0\u2009\u202f]\d{3})+(?!\d)\S*|\S+")
_LONGEST_QUOTED_LINE = 100_000  # characters


class Row(NamedTuple):
    """The cells of one row, and the number of its line, counted from 1."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the cell in a column, counted from 0, or "" if the row is shorter."""
        return self.cells[column] if column < len(self.cells) else ""


def split_line(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without their padding and quotation marks."""
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    elif separator == SPACES:
        return _words(line)
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def split_words(line: str) -> list[str]:
    """Return the cells of a line that may be very long, split at white space."""
    if '"' in line:
        return split_line(line[:_LONGEST_QUOTED_LINE].strip(), SPACES)
    return _words(line)


def _words(line: str) -> list[str]:
    """Split at white space, but not at a no-break space that groups a number's thousands."""
    if line.isascii() or not (" " in line or "\t" in line):
        return line.split()
    return _WORD.findall(line)


def content_rows(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """Yield a row for each line that is neither empty nor a comment."""
    for number, line in enumerate(lines, first_line):
        cells = split_line(line, separator)
        if any(cells) and not _COMMENT.match(cells[0]):
            yield Row(number, cells)


def delimited_rows(lines: list[str], separator: str) -> Iterator[RawRow]:
    """Yield every row, with its cells untrimmed. A quoted cell may span several lines."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A stray quotation mark would swallow the rows after it without a trace.
            if reader.line_num > start:
                swallowed = (line for cell in cells for line in cell.split("\n")[1:])
                separators_in_row = max(1, lines[start - 1].count(separator))
                if any(line.count(separator) >= separators_in_row for line in swallowed):
                    raise csv.Error
            if cells:
                yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {start}: a quotation mark is never closed, or a cell is far too long. "
            "Mend the line."
        ) from None


def spaced_rows(lines: list[str], width: int) -> Iterator[RawRow]:
    """Yield every row of a table that has `width` columns with spaces between them.

    Two spaces are padding, unless an empty cell between them completes the row.
    """
    for number, line in enumerate(lines, start=1):
        cells = split_words("#" + line[1:].lstrip() if line.startswith("#") else line)
        if len(cells) < width and line.count(" ") == width - 1:
            cells = line.split(" ")
        if cells:
            yield number, cells
