"""Columns of text cells, which every format of log is turned into."""

from collections.abc import Iterable
from itertools import islice, zip_longest
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from launch.inputs.logs.limits import check_table
from netem.tables.cells import quoted
from netem.tables.rows import RawRow

# Indexed by line number, so that any message can give the place.
Column: TypeAlias = "pd.Series[str]"
Mask: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

TEXT = pd.StringDtype("pyarrow")
MISSING_WORDS = (
    *("", "-", "--", "---", "–", "—", ".", "?", "*", "\\n", "<na>", "(null)", "(blank)"),
    *("na", "n/a", "n.a.", "nan", "-nan", "nat", "nd", "n/d", "n.d.", "k.a.", "m", "mq"),
    *("null", "none", "nil", "missing", "no data", "nodata", "unknown", "undefined"),
    *("unavailable", "ovf"),  # from Home Assistant and from Arduino
    *("inf", "+inf", "-inf", "infinity", "-infinity"),
    *("#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"),
)

_BATCH = 500  # rows; with many more alive at once, garbage collection takes over


def frame_of(rows: Iterable[RawRow]) -> pd.DataFrame:
    """Store the rows' cells in bulk, trimmed. A cell beyond the end of a short row is NA."""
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
    """Convert plainly written numbers. Arrow converts them far faster than Python does."""
    return np.asarray(cells.astype("float64[pyarrow]"), dtype=np.float64)


def matches(cells: Column, pattern: str) -> Mask:
    return cells.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)


def is_missing(cells: Column, also: Iterable[str] = ()) -> Mask:
    return cells.str.lower().isin([*MISSING_WORDS, *also]).to_numpy(dtype=bool)


def cite(cells: Column, where: Mask) -> str:
    """Return the line and the text of the first selected cell, to open a message with."""
    position = int(where.argmax())
    return f"line {cells.index[position]}: {quoted(cells.iloc[position])}"
