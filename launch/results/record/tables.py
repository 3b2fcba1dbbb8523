"""The tables that users see, as streams of rows."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from estimation import Vector
from launch.results.record.schema import from_blob
from launch.system.faults.parse import Fault
from netem.errors import InputError, suggest
from netem.packet import MILLISECOND

_BYTES_PER_NUMBER = 8


class TableSource(Protocol):
    """The queries that the tables are made from. An open record provides them."""

    steps: int
    states: int
    networks: list[list[str]]

    @property
    def faults(self) -> list[Fault]: ...

    def buffered_rows(self, query: str, *parameters: object) -> Iterator[Any]: ...

    def value(self, query: str, *parameters: object) -> Any: ...

    def vector(self, blob: bytes | None, place: str = "", label: str = "") -> Vector: ...


class RecordTable(NamedTuple):
    """One table of a record. Its rows can be read only once."""

    columns: dict[str, type]  # int, float or str. NaN is an empty cell.
    rows: Iterator[tuple[Any, ...]]

    def array(self) -> NDArray[np.void]:
        """All the rows as one structured array."""
        rows = list(self.rows)
        dtype: list[tuple[str, type | str]] = []
        for index, (name, kind) in enumerate(self.columns.items()):
            if kind is str:
                longest = max((len(row[index]) for row in rows), default=1)
                dtype.append((name, f"U{longest}"))
            else:
                dtype.append((name, kind))
        return np.array(rows, dtype)


def read_table(record: TableSource, name: str) -> RecordTable:
    """The table called `name`. Raises InputError if there is no such table."""
    if name not in TABLES:
        raise InputError(f'"{name}" is not a table. {suggest(name, TABLES)}')
    return TABLES[name](record)


def _estimates(record: TableSource) -> RecordTable:
    def rows() -> Iterator[tuple[Any, ...]]:
        query = "SELECT step, place, estimator, x, variance FROM estimates WHERE step < ?"
        for step, place, label, x_blob, variance_blob in record.buffered_rows(query, record.steps):
            x = record.vector(x_blob, place, label).tolist()
            variances = record.vector(variance_blob, place, label).tolist()
            yield step, place, label, *x, *variances

    columns: dict[str, type] = {"step": int, "where": str, "estimator": str}
    columns |= _numbered("x", record.states)
    columns |= _numbered("var", record.states)
    return RecordTable(columns, rows())


def _packets(record: TableSource) -> RecordTable:
    """With several copies of the network, a last column names the estimators of each packet."""
    columns = {"step": int, "slot": int, "from": str, "to": str, "fate": str, "delay_ms": float}
    has_copies = len(record.networks) > 1
    query = (
        f"SELECT step, slot, sender, receiver, fate, delay_ns, {'network' if has_copies else 0} "
        "FROM packets WHERE step < ? ORDER BY step, slot, sender, receiver, 7, copy"
    )
    estimators = [" ".join(keys) for keys in record.networks]

    def rows() -> Iterator[tuple[Any, ...]]:
        for *keys, delay, network in record.buffered_rows(query, record.steps):
            row = (*keys, math.nan if delay is None else delay / MILLISECOND)
            yield (*row, estimators[network]) if has_copies else row

    return RecordTable(columns | {"estimator": str} if has_copies else columns, rows())


def _readings(record: TableSource) -> RecordTable:
    longest_blob = record.value("SELECT max(length(y)) FROM readings") or _BYTES_PER_NUMBER
    p = longest_blob // _BYTES_PER_NUMBER
    query = "SELECT step, sensor, y FROM readings WHERE step < ?"
    return RecordTable(
        {"step": int, "sensor": str} | _numbered("y", p),
        (
            (step, sensor, *_cells(y, p))
            for step, sensor, y in record.buffered_rows(query, record.steps)
        ),
    )


def _truth(record: TableSource) -> RecordTable:
    n = record.states
    query = "SELECT step, x FROM truth WHERE step < ?"
    return RecordTable(
        {"step": int} | _numbered("x", n),
        ((step, *_cells(x, n)) for step, x in record.buffered_rows(query, record.steps)),
    )


def _faults(record: TableSource) -> RecordTable:
    faults = sorted(record.faults, key=lambda fault: fault.step)
    return RecordTable({"step": int, "do": str}, ((fault.step, str(fault)) for fault in faults))


def _gated(record: TableSource) -> RecordTable:
    query = "SELECT step, estimator, sensor FROM gated WHERE step < ? ORDER BY 1, 2, 3"
    return RecordTable(
        {"step": int, "estimator": str, "sensor": str}, record.buffered_rows(query, record.steps)
    )


def _numbered(letter: str, count: int) -> dict[str, type]:
    return {f"{letter}{index}": float for index in range(count)}


def _cells(blob: bytes | None, count: int) -> list[float]:
    values: list[float] = from_blob(blob).tolist()
    return values + [math.nan] * (count - len(values))


TABLES: dict[str, Callable[[TableSource], RecordTable]] = {
    "estimates": _estimates,
    "packets": _packets,
    "readings": _readings,
    "truth": _truth,
    "faults": _faults,
    "gated": _gated,
}
