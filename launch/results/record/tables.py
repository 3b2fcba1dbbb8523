"""The tables that users see, as streams of rows."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from launch.results.record.schema import from_blob
from netem.errors import InputError, suggest
from netem.packet import MILLISECOND

if TYPE_CHECKING:
    from launch.results.record.reader import Record


class Table(NamedTuple):
    columns: dict[str, type]  # int, float or str. NaN is an empty cell.
    rows: Iterator[tuple[Any, ...]]

    def array(self) -> NDArray[np.void]:
        """All the rows as one structured array."""
        rows = list(self.rows)
        dtype = [
            (name, f"U{max((len(row[at]) for row in rows), default=1)}" if kind is str else kind)
            for at, (name, kind) in enumerate(self.columns.items())
        ]
        return np.array(rows, dtype)


def table(record: "Record", name: str) -> Table:
    if name not in TABLES:
        raise InputError(f'"{name}" is not a table. {suggest(name, TABLES)}')
    return TABLES[name](record)


def _estimates(record: "Record") -> Table:
    n = record.states
    query = "SELECT step, place, estimator, x, variance FROM estimates WHERE step < ?"
    return Table(
        {"step": int, "where": str, "estimator": str} | _numbered("x", n) | _numbered("var", n),
        (
            (*keys, *(v for blob in blobs for v in record.vector(blob, *keys[1:]).tolist()))
            for keys, blobs in ((row[:3], row[3:]) for row in record.rows(query, record.steps))
        ),
    )


def _packets(record: "Record") -> Table:
    query = (
        "SELECT step, slot, sender, receiver, fate, delay_ns FROM packets WHERE step < ? "
        "ORDER BY step, slot, sender, receiver, copy"
    )
    return Table(
        {"step": int, "slot": int, "from": str, "to": str, "fate": str, "delay_ms": float},
        (
            (*keys, math.nan if delay is None else delay / MILLISECOND)
            for *keys, delay in record.rows(query, record.steps)
        ),
    )


def _readings(record: "Record") -> Table:
    p = (record.value("SELECT max(length(y)) FROM readings") or 8) // 8
    query = "SELECT step, sensor, y FROM readings WHERE step < ?"
    return Table(
        {"step": int, "sensor": str} | _numbered("y", p),
        ((step, sensor, *_cells(y, p)) for step, sensor, y in record.rows(query, record.steps)),
    )


def _truth(record: "Record") -> Table:
    n = record.states
    query = "SELECT step, x FROM truth WHERE step < ?"
    return Table(
        {"step": int} | _numbered("x", n),
        ((step, *_cells(x, n)) for step, x in record.rows(query, record.steps)),
    )


def _faults(record: "Record") -> Table:
    faults = sorted(record.faults, key=lambda fault: fault.step)
    return Table({"step": int, "do": str}, ((fault.step, str(fault)) for fault in faults))


def _gated(record: "Record") -> Table:
    query = "SELECT step, estimator, sensor FROM gated WHERE step < ? ORDER BY 1, 2, 3"
    return Table({"step": int, "estimator": str, "sensor": str}, record.rows(query, record.steps))


def _numbered(letter: str, count: int) -> dict[str, type]:
    return {f"{letter}{index}": float for index in range(count)}


def _cells(blob: bytes | None, count: int) -> list[float]:
    values: list[float] = from_blob(blob).tolist()
    return values + [math.nan] * (count - len(values))


TABLES: dict[str, Callable[["Record"], Table]] = {
    "estimates": _estimates,
    "packets": _packets,
    "readings": _readings,
    "truth": _truth,
    "faults": _faults,
    "gated": _gated,
}
