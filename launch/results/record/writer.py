"""Writing a record as the run goes, so that it opens however the run ends."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation import Vector
from launch.errors import RunError
from launch.results.record.schema import APPLICATION_ID, FORMAT, TABLES, to_blob
from launch.system.builder import SystemBuilder
from launch.system.data_source import Sample
from launch.system.faults.parse import Fault
from launch.system.stepper import StepReport
from launch.system.version import __version__
from netem.packet import Fate

if TYPE_CHECKING:
    from launch.results.metrics.scorer import EstimateRow

_ROWS_AT_ONCE = 64


class Writer:
    """Holds rows until `commit`, which writes them and the summary in one transaction."""

    def __init__(self, path: Path, builder: SystemBuilder, summary: Mapping[str, Any]) -> None:
        """`path` is an empty file."""
        self.path = path
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._files, self._written = builder.files.contents, (0, 0)
        self._rows["meta"] += [
            ("kalmesh", json.dumps(__version__)),
            ("scenario", json.dumps(builder.config.to_tables())),
            ("held", json.dumps(builder.state_indices)),
        ]
        with self._writing():
            self._db = sqlite3.connect(path, timeout=0.2)
            # With a write-ahead log, readers never hold up the run. It is folded into the main
            # file at every commit, so that file is complete by itself even after kill -9.
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                f"PRAGMA wal_autocheckpoint = 1; BEGIN; PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {FORMAT}; {TABLES}"
            )
        self.commit(summary)

    def add_step(
        self,
        sample: Sample,
        reports: Mapping[str, StepReport],
        marked: list["EstimateRow"],
        central: tuple[Vector, Vector] | None,
        away: Mapping[str, float],
    ) -> None:
        rows, step = self._rows, sample.step
        if central is not None:
            rows["truth"].append((step, to_blob(sample.truth)))
            rows["central"].append((step, *map(to_blob, central)))
        rows["readings"] += [(step, name, to_blob(y)) for name, y in sample.readings.items()]
        rows["estimates"] += [
            (step, name, label, to_blob(x), to_blob(variance), squared, nees)
            for name, label, x, variance, squared, nees in marked
        ]
        rows["away"] += [(step, *each) for each in away.items()]
        rows["gated"] += [(k, label, s) for r in reports.values() for label, k, s in r.gated]
        rows["inbox"] += [(step, name, *entry) for name, r in reports.items() for entry in r.inbox]

    def add_fates(self, fates: list[Fate]) -> None:
        self._rows["packets"] += fates

    def commit(self, summary: Mapping[str, Any], faults: Sequence[Fault] = ()) -> None:
        """`faults` are all that there have been so far."""
        files, count = self._written
        self._rows["files"] += list(self._files.items())[files:]
        self._rows["faults"] += [
            (number, step, action, json.dumps(who), value)
            for number, (step, action, who, value) in enumerate(faults[count:], count)
        ]
        self._written = len(self._files), len(faults)
        self._rows["meta"].append(("summary", json.dumps(summary, allow_nan=False)))
        with self._writing(), self._db:
            for table, rows in self._rows.items():
                # Many rows to a statement cost half as much as one each.
                for start in range(0, len(rows), _ROWS_AT_ONCE):
                    some = rows[start : start + _ROWS_AT_ONCE]
                    marks = ", ".join([f"({', '.join('?' * len(some[0]))})"] * len(some))
                    self._db.execute(f"REPLACE INTO {table} VALUES {marks}", [*chain(*some)])
        self._rows.clear()

    def close(self) -> None:
        # Out of WAL mode, a record opens from a read-only folder too. A reader can prevent this.
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise RunError(
                f"{self.path}: the record could not be written: {error}. What it held before is "
                "intact. Make room, or choose another place with --out."
            ) from None
