"""Text copied from the Arduino serial monitor: a clock, an arrow, and what the sketch printed.

A sketch prints either bare values ("20.5,48") or labelled ones ("Temp: 20.5 °C"). Between them it
may print anything, such as a greeting when the board starts.
"""

import re
from collections import Counter
from statistics import mode
from typing import NamedTuple

import pandas as pd

from launch.inputs.logs.cells import MISSING_WORDS, frame_of
from launch.inputs.logs.limits import check_table
from netem.errors import InputError, counted
from netem.tables.cells import is_datum, quoted
from netem.tables.dialect import TOP_LINES, find_dialect
from netem.tables.rows import SPACES, RawRow, split_line
from netem.tables.titles import UNIT_PATTERN

_LINE = re.compile(r"\s*(\d\d:\d\d:\d\d[.:]\d{3})\s+->(.*)")
_LABELLED = re.compile(
    r"(?P<label>[^\W\d][^:=,;\t|]{0,60}?)\s*[:=]\s*"
    r"(?P<value>[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?|nan|inf|ovf)"
    rf"(?:\s*(?P<unit>{UNIT_PATTERN})(?!\s*[:=])|(?!\w|\.\d))"
    r"(?P<more>[,;\s]+[-+]?\d[\d.]*(?:\s*[°*][CF])?)?",
    re.IGNORECASE,
)
_SAME_ROUND = 0.5  # seconds; lines further apart were not printed in one pass of the loop
_RAREST_LABEL = 0.05  # as a share of the commonest label's count


class _Line(NamedTuple):
    number: int
    clock: str
    text: str

    @property
    def seconds(self) -> float:
        hours, minutes, seconds = map(float, self.clock.split(":"))
        return 3600 * hours + 60 * minutes + seconds


def read_serial_monitor(
    text: str, use_labels: bool, notes: list[str]
) -> tuple[list[str] | None, pd.DataFrame] | None:
    """Return the header, if there is one, and the cells. Return None for any other kind of text.

    Args:
        text: The whole file.
        use_labels: Whether the labels before values name the columns.
        notes: Remarks for the user are added to this list.
    """
    top = [line for line in text[: 100 * TOP_LINES].split("\n") if line.strip()]
    if 2 * sum(_LINE.match(line) is not None for line in top) <= len(top):
        return None
    filled = {at: line for at, line in enumerate(text.split("\n"), start=1) if line.strip()}
    lines = [
        _Line(number, f"{found[1][:8]}.{found[1][9:]}", found[2].strip(" "))
        for number, line in filled.items()
        if (found := _LINE.match(line))
    ]
    notes.append("Took the file for text from the Arduino serial monitor.")
    with_digits = [line for line in lines if re.search(r"\d", line.text)]
    labelled = sum(_LABELLED.search(line.text) is not None for line in with_digits)
    if use_labels and 2 * labelled > len(with_digits):
        header, rows, used = _labelled_rows(lines, notes)
    else:
        header, rows, used = _bare_rows(lines)
    skipped = sorted(set(filled) - used)
    if skipped:
        count = counted(len(skipped), "line")
        notes.append(f"Set aside {count} unlike the others, starting at line {skipped[0]}.")
    return header, frame_of(rows).fillna("")


def _bare_rows(lines: list[_Line]) -> tuple[list[str] | None, list[RawRow], set[int]]:
    """Return the header, the rows of the usual length, and the numbers of the lines used."""
    separator = find_dialect([line.text for line in lines]).separator
    split = [(line, split_line(line.text, separator)) for line in lines]
    data = [(line, cells) for line, cells in split if any(map(_is_value, cells))]
    if not data:
        raise InputError(
            "the serial monitor's lines hold no readings. "
            'Print them as "20.5,48" or as "temp:20.5,humidity:48".'
        )
    width = mode(len(cells) for _, cells in data)
    data = [(line, cells) for line, cells in data if len(cells) == width]
    # Between spaces, the arrow is a column like any other word.
    arrow = ["->"] if separator == SPACES else []
    rows = [(line.number, [line.clock, *arrow, *cells]) for line, cells in data]
    used = {number for number, _ in rows}
    above = [pair for pair in split if pair[0].number < rows[0][0] and len(pair[1]) == width]
    if arrow or not above:
        return None, rows, used
    line, names = above[-1]
    return ["clock", *names], rows, used | {line.number}


def _is_value(cell: str) -> bool:
    return is_datum(cell) or (cell.isalpha() and cell.lower() in MISSING_WORDS)


def _labelled_rows(
    lines: list[_Line], notes: list[str]
) -> tuple[list[str] | None, list[RawRow], set[int]]:
    """Give each label a column, and each pass of the sketch's loop a row."""
    found = [(line, list(_LABELLED.finditer(line.text))) for line in lines]
    counts = Counter(_title(pair) for _, pairs in found for pair in pairs)
    fewest = _RAREST_LABEL * max(counts.values())
    titles = [title for title, count in counts.items() if count > max(1, fewest)]
    check_table(len(lines), len(titles) + 1)
    rounds: list[tuple[_Line, dict[str, str]]] = []
    used: set[int] = set()
    unlabelled: list[int] = []
    previous = lines[0]
    for line, pairs in found:
        kept = [pair for pair in pairs if _title(pair) in titles]
        readings = {_title(pair): pair["value"] for pair in kept}
        if not readings:
            continue
        if len(readings) < len(kept) or any(pair["more"] and not pair["unit"] for pair in kept):
            raise InputError(
                f"line {line.number}: {quoted(line.text)} has several numbers under one label. "
                "Give each number a label of its own."
            )
        if any(pair["more"] for pair in kept):
            unlabelled.append(line.number)
        is_late = abs(line.seconds - previous.seconds) > _SAME_ROUND
        if not rounds or is_late or readings.keys() & rounds[-1][1].keys():
            rounds.append((line, {}))
        rounds[-1][1].update(readings)
        used.add(line.number)
        previous = line
    if not rounds:
        raise InputError("no label comes twice in the serial monitor's lines. Use a longer log.")
    if unlabelled:
        notes.append(f"Set aside numbers that have no label, starting at line {unlabelled[0]}.")
    rows = [
        (line.number, [line.clock, *(readings.get(title, "") for title in titles)])
        for line, readings in rounds
    ]
    return ["clock", *titles], rows, used


def _title(pair: re.Match[str]) -> str:
    return f"{pair['label']} ({pair['unit']})" if pair["unit"] else pair["label"]
