"""Parquet files: their column names, and their cells as text."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from launch.inputs.logs.cells import TEXT, Column
from launch.inputs.logs.limits import check_expanded, check_table
from netem.errors import InputError


def read_parquet(data: bytes, decimal: str) -> tuple[list[str], pd.DataFrame]:
    """Return the names and the cells. Rows count from 1, and numbers are spelt with `decimal`."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_table(about.num_rows, about.num_columns)
        check_expanded(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        table = file.read()
        cells = pd.DataFrame(dict(enumerate(_spell(column, decimal) for column in table.columns)))
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError("the Parquet data is damaged or cut short. Copy it again.") from None
    # pandas stores an index that has no name under a made-up one.
    names = ["" if name.startswith("__index_") else name.strip() for name in table.column_names]
    return names, cells.set_axis(range(1, len(cells) + 1))


def _spell(column: pa.ChunkedArray, decimal: str) -> Column:
    if pa.types.is_duration(column.type):
        column = pa.chunked_array([column.to_pandas().dt.total_seconds()])
    try:
        text = column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        text = pa.repeat(f"<{column.type}>", len(column))
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        # Arrow gives large whole numbers an exponent, which would spoil an id or a compact date.
        numbers = column.cast(pa.float64())
        whole = pc.and_(pc.equal(numbers, pc.floor(numbers)), pc.less(pc.abs(numbers), 2.0**53))
        digits = pc.if_else(whole, numbers, 0).cast(pa.int64()).cast(pa.string())
        text = pc.if_else(whole, digits, pc.replace_substring(text, ".", decimal))
    return pd.Series(text, dtype=TEXT).fillna("").str.strip()
