"""Text files: their encoding, their separator and their rows."""

import csv
import re
from collections.abc import Iterator
from statistics import mode

from launch.inputs.logs.cells import Row, is_datum
from netem.errors import InputError
from netem.files import decode_text

_SAMPLE = 200  # lines


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    if encoding is None:
        try:
            return decode_text(data, fallback=None), False
        except InputError:
            return decode_text(data), True
    try:
        return decode_text(data.decode(encoding).encode()), False
    except LookupError:
        raise InputError(
            f'--encoding: "{encoding}" is not an encoding. Give one such as cp1252 or shift_jis.'
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding} text. Give another --encoding.") from None


def split(text: str) -> tuple[Iterator[Row], str]:
    """The rows with their line numbers, and the separator between their cells."""
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-z]', text[:200]):
        raise InputError("this is JSON, XML or HTML, not a table. Save it as CSV.")
    lines = text.split("\n")
    sample = _sample(lines)
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.I):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(sample)
    if separator == " ":
        return _split_at_spaces(lines, sample), separator
    return _split_at(separator, lines), separator


def _sample(lines: list[str]) -> list[str]:
    """Lines that are likely to be data: far enough down to be clear of any title."""
    likely = [
        line[:50_000]
        for line in lines[:_SAMPLE]
        if re.search(r"\d", line) and not line.startswith("# ")
    ]
    return likely[len(likely) // 2 :]


def _fields(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _separator(sample: list[str]) -> str:
    def divides(separator: str) -> bool:
        return sum(len(_fields(line, separator)) > 1 for line in sample) * 2 >= len(sample)

    def garbled(separator: str) -> int:
        cells = (cell.strip() for line in sample for cell in _fields(line, separator))
        return sum(bool(re.search(r"\d", cell)) and not is_datum(cell) for cell in cells)

    # A quoted remark may hold any separator.
    sample = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    found = [separator for separator in "\t;|," if divides(separator)]
    # Commas that only ever stand between digits may be decimal commas.
    decimal = not any(re.search(r"(^|\D),|,(\D|$)", line) for line in sample)
    if not found or (found == [","] and decimal and garbled(" ") == 0 < garbled(",")):
        return " "
    return min(found, key=garbled)


def _split_at(separator: str, lines: list[str]) -> Iterator[Row]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A stray quotation mark would swallow the rows after it without a trace.
            if reader.line_num > start:
                swallowed = (line for cell in cells for line in cell.split("\n")[1:])
                whole = max(1, lines[start - 1].count(separator))
                if any(line.count(separator) >= whole for line in swallowed):
                    raise csv.Error
            if cells:
                yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {start}: a quotation mark is never closed, or a cell is far too long. "
            "Mend the line."
        ) from None


def _split_at_spaces(lines: list[str], sample: list[str]) -> Iterator[Row]:
    """Two spaces are padding, unless an empty cell between them completes the row."""
    width = _width(lines[:_SAMPLE], sample or [""])
    for number, line in enumerate(lines, start=1):
        cells = _words("#" + line[1:].lstrip() if line.startswith("#") else line)
        if len(cells) < width and line.count(" ") == width - 1:
            cells = line.split(" ")
        if cells:
            yield number, cells


def _words(line: str) -> list[str]:
    return _fields(line[:100_000].strip(), " ") if '"' in line else line.split()


def _width(top: list[str], sample: list[str]) -> int:
    """The number of columns: by single spaces if the file bears that out, and else by runs."""
    by_runs = mode(len(_words(line)) for line in sample)
    by_singles = mode(line.count(" ") + 1 for line in sample)
    unpadded = {len(line.split()) for line in top if line.split(" ") == line.split()}
    if '"' in sample[0] or by_singles < by_runs:
        return by_runs
    if by_singles in unpadded:
        return by_singles
    # A column may be empty throughout. Padding would have made the lines equally long.
    ragged = len(set(map(len, sample))) > 1 and all(line == line.lstrip() for line in sample)
    steady = all(line.count(" ") + 1 == by_singles for line in sample)
    if ragged and steady and by_runs not in unpadded and by_runs > 0.8 * by_singles:
        return by_singles
    return by_runs
