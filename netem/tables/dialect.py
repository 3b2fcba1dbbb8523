"""Finding the separator between the cells of a table.

Of the separators that divide most lines, the right one leaves the most times and numbers whole.
A caller that knows the column names has better evidence: the line that holds those names.
"""

import re
from dataclasses import dataclass
from itertools import islice
from statistics import mode

from netem.tables.cells import is_date, is_datum
from netem.tables.rows import SPACES, split_line, split_words

TOP_LINES = 200  # The dialect and the header of a log are found from this many lines.

_SEPARATORS = "\t;,|"  # in order of preference
_SINGLE_COLUMN = "\x1f"  # No line holds this separator, so every line stays whole.
_LONGEST_SAMPLE_LINE = 50_000  # characters
_DECLARATION = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """How the lines of a table divide into cells.

    Attributes:
        separator: The character between cells. A space stands for any run of white space.
        declared: Whether the first line names the separator, as in Excel's "sep=;".
    """

    separator: str
    declared: bool = False


def header_dialects(line: str) -> list[Dialect]:
    """Return the dialects in which a line could be a header, the likeliest first."""
    present = [separator for separator in _SEPARATORS if separator in line]
    # Under a header of one column, a comma can only be part of a number.
    return [Dialect(separator) for separator in present or [_SINGLE_COLUMN, SPACES]]


def find_dialect(lines: list[str]) -> Dialect:
    """Return the dialect of a table, from the lines of its file."""
    declaration = _DECLARATION.fullmatch(lines[0])
    if declaration:
        return Dialect(declaration[1], declared=True)
    # A quoted remark may hold any separator.
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in _sample(lines)]

    def usual(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in sample) >= len(sample)

    def merit(separator: str) -> int:
        cells = (cell for line in sample for cell in split_line(line.rstrip(";"), separator))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_whole(cell, separator))

    found = [mark for mark in _SEPARATORS if usual(re.escape(mark) + r"\s*\S")]
    if not found:
        # Either the last cell is mostly empty, or the mark only ends a row, as MATLAB's ";" does.
        last = (mark for mark in _SEPARATORS if usual(re.escape(mark)))
        found = [mark for mark in last if merit(mark) >= max(1, merit(SPACES))]
    if not found or (found == [","] and _commas_may_be_decimal(sample)):
        found.append(SPACES)
    return Dialect(max(found, key=merit))


def _sample(lines: list[str]) -> list[str]:
    """Return some lines that are far enough down to be clear of any title."""
    content = (line for line in lines if line.strip() and line.lstrip()[0] not in "#%")
    top = list(islice(content, TOP_LINES)) or lines[:TOP_LINES]
    if any(re.search(r"\d", line) for line in top[len(top) // 2 :]):
        top = [line for line in top if re.search(r"\d", line)]
    start = len(top) // 2 if len(top) > 2 else 0
    return [line[:_LONGEST_SAMPLE_LINE] for line in top[start:]]


def _is_whole(cell: str, separator: str) -> bool:
    """Return whether the cell is one time or one number, with no part of another cell in it."""
    if re.search(r"[\t;|]", cell):
        return False
    if is_date(cell):
        if re.search(r":\d\d(\.\d+)?\s+\d{1,3}\b", cell):
            return False  # A number follows the clock.
        # A comma may follow a day's name or number, or come before a fraction of a second.
        return re.search(r",\S", re.sub(r"(?<=:\d\d),\d+(Z|[-+][\d:]+)?$", "", cell)) is None
    # Those who group thousands with spaces do not separate cells with commas.
    bare = re.sub(r"(?<=\d)\s[^\d\s]+$", "", cell)  # A unit may follow the number.
    return is_datum(bare) and not (separator == "," and re.search(r"\d \d", cell))


def _commas_may_be_decimal(lines: list[str]) -> bool:
    """Return whether every comma stands between two digits, and not after an id like "Room 1"."""
    return not any(re.search(r"(^|\D),|,(\D|$)|^[^\d\s]+ \d+,\S*$", line) for line in lines)


def spaced_width(lines: list[str]) -> int:
    """Count the columns by single spaces if the file bears that out, and otherwise by runs."""
    top = lines[:TOP_LINES]
    sample = _sample(lines)
    by_runs = mode(len(split_words(line)) for line in sample)
    by_singles = mode(line.count(" ") + 1 for line in sample)
    unpadded = {line.count(" ") + 1 for line in top if line.split(" ") == split_words(line)}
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
