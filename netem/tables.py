"""Small tables of text, as spreadsheets and scripts save them. Rows keep their line numbers."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from netem.errors import InputError

_DELIMITERS = "\t;,|"
_LINES_BEFORE_HEADER = 100
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # 1,234 is either of two numbers
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # and not a spreadsheet's #DIV/0!
_SPACES = re.compile(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}\b)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table(NamedTuple):
    columns: list[str]  # as `column_name` spells them
    rows: list[Row]


def column_name(title: str) -> str:
    """One spelling for all of "delay_ms", "Delay (ms)" and "DelayMs"."""
    return re.sub(r"[\W_]+", "", title).casefold()


def find_table(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first line whose column names satisfy `is_header`, if there is one."""
    lines = text.split("\n")
    for index, line in enumerate(lines[:_LINES_BEFORE_HEADER]):
        marks = [mark for mark in _DELIMITERS if mark in line]
        # A header with no delimiter is one column, in which a comma can only be part of a number.
        for delimiter in marks or ["\x1f", " "]:
            columns = [column_name(cell) for cell in _split(line, delimiter)]
            if is_header(columns):
                rows = split_rows(lines[index + 1 :], delimiter, first=index + 2)
                return Table(columns, list(_under(columns, rows)))
    return None


def loose_rows(text: str) -> list[Row]:
    """The rows of a table that may have no header, split as most of its last lines suggest."""
    lines = text.split("\n")
    sample = [line.strip(" ") for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    sample = sample[-_LINES_BEFORE_HEADER:]

    def usual(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in sample) >= len(sample)

    # In "0,5 0,5" the spaces divide the cells, and the commas are decimal marks.
    spaced = usual(r"(^|\s)[-+]?\d+,\d+\s+[-+]?\d|\d\s+[-+]?\d+,\d+$") and not usual(r",\s|,\S*,")
    delimiter = next((m for m in _DELIMITERS if usual(re.escape(m) + r"\s*\S")), " ")
    rows = list(split_rows(lines, " " if delimiter == "," and spaced else delimiter))
    for row in rows:
        row.cells[-1] = row.cells[-1].rstrip(";")
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    rows = [row for row in rows if row.cells and not re.match(r"%|sep=", row.cells[0])]
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    return rows


def split_rows(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """The rows that hold something. Lines that start with # are comments."""
    for number, line in enumerate(lines, first):
        cells = _split(line, delimiter)
        if any(cells) and not _COMMENT.match(cells[0]):
            yield Row(number, cells)


def _under(columns: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        if any(row.cells[len(columns) :]):
            raise InputError(
                f"line {row.line} has more cells than the header. "
                "Write decimals with a point, or separate the cells with semicolons."
            )
        # Files that were joined repeat their header.
        if not (row.cells[0][:1].isalpha() and [column_name(c) for c in row.cells] == columns):
            yield row


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def numbers(cells: Sequence[tuple[int, str]], wanted: str, unit: str = "line") -> list[float]:
    """The finite numbers in (line, text) cells, which share a decimal point or a decimal comma."""
    with_comma = [(line, text) for line, text in cells if "," in text]
    if with_comma and all(_GROUPED.fullmatch(text) for _, text in with_comma):
        if not any("." in text for _, text in cells):
            line, text = with_comma[0]
            raise InputError(
                f'{unit} {line}: "{text}" could be {text.replace(",", ".")} or '
                f"{text.replace(',', '')}. Write it as one of those."
            )
        cells = [(line, text.replace(",", "")) for line, text in cells]
    values = [_number(text) for _, text in cells]
    for (line, text), value in zip(cells, values, strict=True):
        if not math.isfinite(value):
            raise InputError(f'{unit} {line}: "{text[:40]}" is not a number. Give {wanted}.')
    return values


def is_number(text: str) -> bool:
    return math.isfinite(_number(text))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        plain = _SPACES.sub("", text).replace("−", "-")
    scale, plain = 100 if plain.endswith("%") else 1, plain.removesuffix("%")
    # Of a point and a comma, the later one is the decimal mark.
    plain = plain.replace("," if plain.rfind(".") > plain.rfind(",") else ".", "", "," in plain)
    try:
        return float(plain.replace(",", ".")) / scale
    except ValueError:
        return math.nan
