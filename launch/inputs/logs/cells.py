"""Cells as text, which every format is turned into, and what a cell looks like."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice, zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from launch.inputs.logs.limits import check_table

# Indexed by line number, so that any message can give the place.
Column: TypeAlias = "pd.Series[str]"
Row: TypeAlias = tuple[int, list[str]]
Mask: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

TEXT = pd.StringDtype("pyarrow")
MISSING_WORDS = (
    *("", "-", "--", "---", "–", "—", ".", "?", "*", "\\n", "<na>", "(null)", "(blank)"),
    *("na", "n/a", "n.a.", "nan", "-nan", "nat", "nd", "n/d", "n.d.", "k.a.", "m", "mq"),
    *("null", "none", "nil", "missing", "no data", "nodata", "unknown", "undefined"),
    *("inf", "+inf", "-inf", "infinity", "-infinity"),
    *("#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"),
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_TIME_NAMES = {
    *("time", "date", "datetime", "timestamp", "ts", "utc", "unixtime", "epoch", "seconds"),
    *("step", "timestep", "tick", "counter", "sample", "millis", "elapsed", "elapsedtime"),
    *("zeit", "uhrzeit", "datum", "zeitstempel", "heure", "fecha", "hora"),
}
_NUMBER = re.compile(r"[-+−]?([.,]?\d+|\d{1,3}(\s\d{3})+)([.,'’]\d+)*\.?(e[-+]?\d+)?", re.I)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|[-+][\d:]+)?", re.I)
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
_DATE = re.compile(
    r"([a-z]{3,9},? )?"
    r"(\d{1,4}[-/年]\d\d?[-/月]\d{1,4}|\d{1,4}\. ?\d\d?\. ?\d{1,4}|\d{8}[t _]\d{4}|\d{4}-\d\d$"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*\d\d|{_MONTH} +\d\d?(st|nd|rd|th)?,? \d\d)",
    re.I,
)
_BATCH = 500  # rows; with many more alive at once, garbage collection takes over


def frame_of(rows: Iterable[Row]) -> pd.DataFrame:
    """The rows' cells, trimmed. A cell beyond the end of a short row is NA."""
    remaining = iter(rows)
    lines: list[int] = []
    columns: list[list[pa.Array]] = []
    while batch := dict(islice(remaining, _BATCH)):
        width = max(len(columns), *map(len, batch.values()))
        check_table(len(lines) + len(batch), width)
        columns += [[pa.nulls(len(lines), pa.string())] for _ in range(width - len(columns))]
        for column, cells in zip_longest(columns, zip_longest(*batch.values())):
            column.append(pa.array(cells or [None] * len(batch), pa.string()))
        lines += batch
    texts = (pd.Series(pa.concat_arrays(column), dtype=TEXT).str.strip() for column in columns)
    return pd.DataFrame(dict(enumerate(texts))).set_axis(lines)


def floats_of(cells: Column) -> Floats:
    """Plainly written numbers. Arrow converts them far faster than Python does."""
    return np.asarray(cells.astype("float64[pyarrow]"), dtype=np.float64)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return _DATE.match(cell) is not None


def is_datum(cell: str) -> bool:
    """Whether the cell holds a number or a time, as opposed to a name."""
    return is_number(cell) or is_date(cell) or is_clock(cell)


def is_time_name(name: str) -> bool:
    if re.fullmatch(r"t[ _]*[(\[/ _](s|sec|ms|us|min|h)[)\]]?", name.casefold()):
        return True  # Without its unit, T is as likely a temperature.
    without_unit = re.sub(r"[(\[].*|[_ ](s|ms|us|ns|utc|local)$", "", name.casefold())
    return folded(without_unit).replace("/", "").lstrip("#") in _TIME_NAMES


def folded(name: str) -> str:
    """The name without its letter case and spacing."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold())


def matches(cells: Column, pattern: str) -> Mask:
    return cells.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


def is_missing(cells: Column, also: Iterable[str] = ()) -> Mask:
    return cells.str.lower().isin([*MISSING_WORDS, *also]).to_numpy(dtype=bool)


def quoted(cell: str) -> str:
    """The cell for a message: on one line, short, and free of control characters."""
    text = "".join(char if char.isprintable() else " " for char in cell[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def first(cells: Column, where: Mask) -> str:
    """The opening of a message about the first of some cells: its line and its text."""
    position = int(where.argmax())
    return f"line {cells.index[position]}: {quoted(cells.iloc[position])}"
