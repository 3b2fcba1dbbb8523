"""Rows as the parameters of an SQL statement. `_parameters.pyx` is the compiled twin."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from launch.results.record.schema import to_blob


def flatten_rows(
    rows: Iterable[Iterable[Any]], width: int, before: tuple[Any, ...], after: tuple[Any, ...]
) -> list[Any]:
    """Return the values of all `rows` in one list, as the types that sqlite3 binds fastest.

    It looks for an adapter for every None and every `bytes`, which takes as long as storing a
    whole row. So None becomes NaN, which SQLite stores as NULL, and a vector becomes a bytearray.

    Args:
        rows: The values in which the rows differ.
        width: The number of columns of the table.
        before: The numbers and texts with which every row starts.
        after: The numbers and texts with which every row ends.

    Raises:
        ValueError: A row does not have `width` values. It would shift all the rows after it.
    """
    values: list[Any] = []
    for row in rows:
        whole = [*before, *map(_parameter, row), *after]
        if len(whole) != width:
            raise ValueError(f"a row has {len(whole)} values, but its table has {width} columns")
        values += whole
    return values


def _parameter(value: Any) -> Any:
    if value is None:
        return math.nan
    return bytearray(to_blob(value)) if isinstance(value, np.ndarray) else value
