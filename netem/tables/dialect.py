"""Finding the separator between the cells of a table.

The best evidence depends on what the caller knows about the table. If it knows the column names,
the header shows the separator. If it knows that the rows hold times and numbers, the separator is
the one that leaves them whole. Otherwise it is the first usual one that most lines contain.
"""

import re
from dataclasses import dataclass
from statistics import mode

from netem.tables.cells import is_datum
from netem.tables.rows import SPACES, split_line, split_words

TOP_LINES = 200  # The dialect and the header of a log are found from this many lines.

_SEPARATORS = "\t;,|"  # in order of preference
_SINGLE_COLUMN = "\x1f"  # No line holds this separator, so every line stays whole.
_LAST_LINES = 100
_LONGEST_SAMPLE_LINE = 50_000  # characters
_DECLARATION = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """How the lines of a table divide into cells.

    Attributes:
        separator: The character between cells. A space stands for any run of white space.
        declared: Whether the first line names the separator, as in Excel's "sep=;".
        width: The number of columns, if it is needed to find empty cells between spaces.
    """

    separator: str
    declared: bool = False
    width: int = 0


def header_dialects(line: str) -> list[Dialect]:
    """Return the dialects in which a line could be a header, the likeliest first."""
    present = [separator for separator in _SEPARATORS if separator in line]
    # Under a header of one column, a comma can only be part of a number.
    return [Dialect(separator) for separator in present or [_SINGLE_COLUMN, SPACES]]


def numeric_dialect(lines: list[str]) -> Dialect:
    """Return the dialect of a table whose rows hold times and numbers."""
    top = lines[:TOP_LINES]
    numeric = [
        line[:_LONGEST_SAMPLE_LINE]
        for line in top
        if re.search(r"\d", line) and not line.startswith("# ")
    ]
    sample = numeric[len(numeric) // 2 :]  # These are far enough down to be clear of any title.
    declaration = _DECLARATION.fullmatch(lines[0])
    if declaration:
        top[0] = ""
    separator = declaration[1] if declaration else _least_garbling_separator(sample)
    width = _spaced_width(top, sample or [""]) if separator == SPACES else 0
    return Dialect(separator, declared=declaration is not None, width=width)


def general_dialect(lines: list[str]) -> Dialect:
    """Return the dialect of a table whose cells may hold anything, from its last lines."""
    content = [line.strip(" ") for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    sample = content[-_LAST_LINES:]

    def usual(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in sample) >= len(sample)

    present = (mark for mark in _SEPARATORS if usual(re.escape(mark) + r"\s*\S"))
    separator = next(present, SPACES)
    if separator == "," and usual(r"\|\s*\S") and _commas_may_be_decimal(sample):
        separator = "|"
    # In "0,5 0,5" the spaces divide the cells, and the commas are decimal marks.
    spaced_decimals = usual(r"(^|\s)[-+]?\d+,\d+\s+[-+]?\d|\d\s+[-+]?\d+,\d+$")
    if separator == "," and spaced_decimals and not usual(r",\s|,\S*,"):
        separator = SPACES
    return Dialect(separator)


def _commas_may_be_decimal(lines: list[str]) -> bool:
    """Return whether every comma stands between two digits."""
    return not any(re.search(r"(^|\D),|,(\D|$)", line) for line in lines)


def _least_garbling_separator(lines: list[str]) -> str:
    # A quoted remark may hold any separator.
    sample = [re.sub(r'"[^"]*"', "x", line) for line in lines]

    def divides(separator: str) -> bool:
        return sum(len(split_line(line, separator)) > 1 for line in sample) * 2 >= len(sample)

    def garbled(separator: str) -> int:
        # A no-break space belongs to its cell, as in a number with a unit.
        split = str.split if separator == SPACES else split_line
        cells = (cell.strip() for line in sample for cell in split(line, separator))
        return sum(bool(re.search(r"\d", cell)) and not is_datum(cell) for cell in cells)

    found = [separator for separator in _SEPARATORS if divides(separator)]
    decimal = _commas_may_be_decimal(sample)
    if not found or (found == [","] and decimal and garbled(SPACES) == 0 < garbled(",")):
        return SPACES
    # A comma may be a decimal mark, so it loses a tie.
    return min(found, key=lambda separator: (garbled(separator), separator == ","))


def _spaced_width(top: list[str], sample: list[str]) -> int:
    """Count the columns by single spaces if the file bears that out, and otherwise by runs."""
    by_runs = mode(len(split_words(line)) for line in sample)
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
