"""Reading a sweep's table, even after a spreadsheet has saved it again."""

import csv
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

from launch.results.record.export import safe_cell
from launch.studies.sweep.columns import COLUMNS, Row
from launch.studies.sweep.fingerprint import FINGERPRINT_LENGTH
from netem.errors import InputError, located
from netem.files import MEGABYTE, decode_text, read_bytes
from netem.tables import column_name, numbers

LARGEST_TABLE = 1000 * MEGABYTE
_MOST_TITLE_LINES = 20


def read_table(path: Path) -> tuple[list[str], list[Row]]:
    """Return the varied keys and the rows of the table at `path`."""
    data = read_bytes(path, LARGEST_TABLE)
    with located(str(path)):
        header, lines = _complete_lines(decode_text(data))
        keys = _keys_of(header)
        rows: dict[int, Row] = {line: dict.fromkeys(COLUMNS) for line in lines}
        for index, name in enumerate(header):
            column = ((line, row[index].strip()) for line, row in lines.items())
            cells = [(line, text) for line, text in column if text]
            blank = lines.keys() - dict(cells)
            if blank and name in (*keys, "run", "estimator"):
                raise InputError(f"line {min(blank)} has no {name}. Fill it in, or remove it.")
            values = _parse_column(cells, COLUMNS.get(name, str))
            for (line, _), value in zip(cells, values, strict=True):
                rows[line][name] = value
    return keys, list(rows.values())


def _complete_lines(text: str) -> tuple[list[str], dict[int, list[str]]]:
    """Return the header, and the cells of each later line by its number."""
    first, header, body = _split(text)
    lines = {line: cells for line, cells in enumerate(body, first) if any(map(str.strip, cells))}
    # A process that was killed may have left part of a last line, which ends in a fingerprint.
    if lines and not text.endswith("\n"):
        last = max(lines)
        ending = "".join(lines[last][len(header) - 1 :])
        if len(ending) < FINGERPRINT_LENGTH:
            del lines[last]
    for line, cells in lines.items():
        if len(cells) < len(header):
            raise InputError(f"line {line} has fewer cells than the header. Remove it.")
    return header, lines


def _split(text: str) -> tuple[int, list[str], list[list[str]]]:
    """Return the number of the line after the header, the header, and the lines after it."""
    known = {column_name(name): name for name in COLUMNS}
    for number, line in enumerate(text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]):
        delimiter = max(",;\t", key=line.count)
        with suppress(csv.Error):
            titles = next(csv.reader([line], delimiter=delimiter), [])
            header = [known.get(column_name(title), title.strip()) for title in titles]
            if {"run", "estimator", "mse"} <= set(header):
                rest = io.StringIO("".join(text.split("\n", number + 1)[number + 1 :]))
                return number + 2, header, list(csv.reader(rest, delimiter=delimiter))
    raise InputError(
        "this is no run's record, and no sweep's table with the columns run, estimator and mse. "
        "Give one of those."
    )


def _keys_of(header: list[str]) -> list[str]:
    """The varied keys stand before `run`, unless the user has moved the columns."""
    moved = next(name for name in header if name in COLUMNS) != "run"
    candidates = header if moved else header[: header.index("run")]
    return [name for name in candidates if name and name not in COLUMNS]


def _parse_column(cells: list[tuple[int, str]], kind: type) -> list[Any]:
    if kind is str:
        return [_unescaped(text) for _, text in cells]
    values = []
    parsed = numbers(cells, "what the sweep wrote there")
    for (line, text), number in zip(cells, parsed, strict=True):
        if kind is int and not number.is_integer():
            raise InputError(f'line {line}: "{text}" is not a whole number. Give digits alone.')
        # A seed may have more digits than a double holds.
        values.append(kind(text if text.isdecimal() else number))
    return values


def _unescaped(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from taking text for a formula."""
    escaped = text.startswith("'") and safe_cell(text[1:]) == text
    return text[1:] if escaped else text
