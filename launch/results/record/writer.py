"""Writing a record as the run goes, so that it opens however the run ends."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from launch.errors import RunError
from launch.results.metrics.scorer import ScoredStep
from launch.results.record.schema import APPLICATION_ID, FORMAT, TABLES, to_blob
from launch.system.builder import SystemBuilder
from launch.system.corrections import REVISION
from launch.system.data_source import Sample
from launch.system.faults.parse import Fault
from launch.system.stepper import StepReport
from launch.system.version import __version__
from netem.packet import Fate

_ROWS_AT_ONCE = 64


class Writer:
    """Holds rows until `commit`, which writes them and the summary in one transaction.

    Args:
        path: An empty file.
        builder: The system that is run, whose scenario and files are stored.
        summary: The summary before the first step.
    """

    def __init__(self, path: Path, builder: SystemBuilder, summary: Mapping[str, Any]) -> None:
        self.path = path
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._files = builder.files.contents  # A live fault can add to these.
        self._files_written = 0
        self._faults_written = 0
        self._rows["meta"] += [
            ("kalmesh", json.dumps(__version__)),
            ("scenario", json.dumps(builder.config.to_tables())),
            ("held", json.dumps(builder.state_indices)),
            ("networks", json.dumps([network.keys for network in builder.copies])),
            ("revision", json.dumps(REVISION)),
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
        self, sample: Sample, reports: Mapping[str, StepReport], scored: ScoredStep
    ) -> None:
        """Add a complete step. `sample` has the readings that the sensors really took."""
        rows = self._rows
        step = sample.step
        if scored.central is not None:
            x, variances = scored.central
            rows["truth"].append((step, to_blob(sample.truth)))
            rows["central"].append((step, to_blob(x), to_blob(variances)))
        rows["readings"] += [(step, name, to_blob(y)) for name, y in sample.readings.items()]
        rows["estimates"] += [
            (step, place, label, to_blob(x), to_blob(variances), squared_error, nees)
            for place, label, x, variances, squared_error, nees in scored.estimates
        ]
        rows["away"] += [(step, label, error) for label, error in scored.absent_errors.items()]
        rows["gated"] += [
            (rejected_step, label, sensor)
            for report in reports.values()
            for label, rejected_step, sensor in report.gated
        ]
        for name, report in reports.items():
            entries = zip(report.inbox, report.inbox_networks or repeat(0), strict=False)
            rows["inbox"] += [(step, name, *entry, network) for entry, network in entries]

    def add_fates(self, fates: list[Fate]) -> None:
        self._rows["packets"] += fates

    def commit(self, summary: Mapping[str, Any], faults: Sequence[Fault] = ()) -> None:
        """Write the waiting rows and the summary. `faults` are all that there have been so far."""
        self._rows["files"] += list(self._files.items())[self._files_written :]
        self._files_written = len(self._files)
        for number in range(self._faults_written, len(faults)):
            step, action, who, value = faults[number].to_stored()
            self._rows["faults"].append((number, step, action, json.dumps(who), value))
        self._faults_written = len(faults)
        self._rows["meta"].append(("summary", json.dumps(summary, allow_nan=False)))
        with self._writing(), self._db:
            for table, rows in self._rows.items():
                # One statement with many rows costs half as much as a statement for each row.
                for start in range(0, len(rows), _ROWS_AT_ONCE):
                    self._insert(table, rows[start : start + _ROWS_AT_ONCE])
        self._rows.clear()

    def close(self) -> None:
        # Out of WAL mode, a record opens from a read-only folder too. A reader can prevent this.
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def _insert(self, table: str, rows: list[Any]) -> None:
        one_row = ", ".join("?" * len(rows[0]))
        placeholders = ", ".join([f"({one_row})"] * len(rows))
        self._db.execute(f"REPLACE INTO {table} VALUES {placeholders}", list(chain(*rows)))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise RunError(
                f"{self.path}: the record could not be written: {error}. What it held before is "
                "intact. Make room, or choose another place with --out."
            ) from None
