"""The rows that wait to be written to one table of a record."""

import sqlite3
from collections.abc import Iterable
from typing import Any

from estimation.compiled import load_compiled
from launch.results.record import parameters

_kernel = load_compiled("launch.results.record._parameters") or parameters

# One statement with many rows costs half as much as a statement for each row.
_ROWS_AT_ONCE = 64


class TableRows:
    """Holds rows as one list of values, ready to be bound.

    Args:
        table: The table's name.
        width: The number of its columns.
        keyed: Whether it has a primary key. A row then replaces any row with the same key.
    """

    def __init__(self, table: str, *, width: int, keyed: bool) -> None:
        # With OR FAIL, SQLite keeps no journal for undoing a single statement.
        self._command = f"{'REPLACE' if keyed else 'INSERT OR FAIL'} INTO {table}"
        self._width = width
        self._values: list[Any] = []

    def add(
        self,
        rows: Iterable[Iterable[Any]],
        before: tuple[Any, ...] = (),
        after: tuple[Any, ...] = (),
    ) -> None:
        """Add `rows`, each between the numbers and texts `before` and `after`."""
        self._values += _kernel.flatten_rows(rows, self._width, before, after)

    def insert(self, db: sqlite3.Connection) -> None:
        """Write the rows in the open transaction of `db`. They are kept until `clear`."""
        values = self._values
        size = _ROWS_AT_ONCE * self._width
        whole = len(values) - len(values) % size
        if whole:
            batches = (values[start : start + size] for start in range(0, whole, size))
            db.executemany(self._statement(_ROWS_AT_ONCE), batches)
        if rest := values[whole:]:
            db.execute(self._statement(len(rest) // self._width), rest)

    def clear(self) -> None:
        self._values.clear()

    def _statement(self, rows: int) -> str:
        one_row = f"({', '.join('?' * self._width)})"
        return f"{self._command} VALUES {', '.join([one_row] * rows)}"
