"""Numbers in cells, whatever their decimal mark and thousands mark."""

import math
import re
from collections.abc import Sequence

from netem.errors import InputError

_GROUP_SPACES = " \xa0\u202f\u2009'’"
# For each decimal mark, the characters that may then group thousands.
THOUSANDS_MARKS = {".": "," + _GROUP_SPACES, ",": "." + _GROUP_SPACES}

_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # 1,234 is either of two numbers.
_GROUP_SPACE = re.compile(rf"(?<=\d)[{_GROUP_SPACES}](?=\d{{3}}\b)")


def _pattern(mark: str) -> str:
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{THOUSANDS_MARKS[mark]}][0-9]{{3}})+)"
    return f"[-+−]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


# For each decimal mark, a number written with it. Python and Arrow both accept these patterns.
NUMBER_PATTERNS = {mark: _pattern(mark) for mark in THOUSANDS_MARKS}


def evident_decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark if some cells allow only that one, and none allows only the other."""
    evident = set()
    for cell in set(cells):
        marks = [mark for mark, pattern in NUMBER_PATTERNS.items() if re.fullmatch(pattern, cell)]
        if len(marks) == 1:
            evident.add(marks[0])
    return evident.pop() if len(evident) == 1 else None


def numbers(cells: Sequence[tuple[int, str]], wanted: str, unit: str = "line") -> list[float]:
    """Convert cells that belong together, such as one column, to finite numbers.

    Args:
        cells: The line number and the text of each cell. A percentage becomes a fraction of 1.
        wanted: What a cell should hold, for the error message.
        unit: What the error message calls a line.

    Raises:
        InputError: A cell is not a finite number, or its comma could have two meanings.
    """
    cells = _without_thousands_commas(cells, unit)
    texts = [text for _, text in cells]
    values = [_cell_value(text) for text in texts]
    if not all(map(math.isfinite, values)):
        values = _grouped_values(texts) or values
    for (line, text), value in zip(cells, values, strict=True):
        if not math.isfinite(value):
            raise InputError(f'{unit} {line}: "{text[:40]}" is not a number. Give {wanted}.')
    return values


def is_number(text: str) -> bool:
    """Return whether one cell, taken alone, is a finite number."""
    return math.isfinite(_cell_value(text))


def _without_thousands_commas(
    cells: Sequence[tuple[int, str]], unit: str
) -> Sequence[tuple[int, str]]:
    """If every comma may group thousands, a decimal point in some cell shows that it does."""
    with_comma = [(line, text) for line, text in cells if "," in text]
    if not with_comma or not all(_AMBIGUOUS.fullmatch(text) for _, text in with_comma):
        return cells
    if not any("." in text for _, text in cells):
        line, text = with_comma[0]
        raise InputError(
            f'{unit} {line}: "{text}" could be {text.replace(",", ".")} or '
            f"{text.replace(',', '')}. Write it as one of those."
        )
    return [(line, text.replace(",", "")) for line, text in cells]


def _grouped_values(texts: list[str]) -> list[float] | None:
    """Convert numbers such as 1,234,567, if all the cells agree on one decimal mark."""
    mark = evident_decimal_mark(texts)
    if mark is None or not all(re.fullmatch(NUMBER_PATTERNS[mark], text) for text in texts):
        return None
    plain = str.maketrans(mark + "−", ".-", THOUSANDS_MARKS[mark])
    return [float(text.translate(plain)) for text in texts]


def _cell_value(text: str) -> float:
    """Return the value of one cell, or NaN if it has none."""
    try:
        return float(text)
    except ValueError:
        plain = _GROUP_SPACE.sub("", text).replace("−", "-")
    scale = 100 if plain.endswith("%") else 1
    plain = plain.removesuffix("%")
    if "," in plain:
        # Of a point and a comma, the later one is the decimal mark.
        thousands_mark = "," if plain.rfind(".") > plain.rfind(",") else "."
        plain = plain.replace(thousands_mark, "", 1)
    try:
        return float(plain.replace(",", ".")) / scale
    except ValueError:
        return math.nan
