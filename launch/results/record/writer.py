"""Writing a record as the run goes, so that it opens however the run ends."""

import json
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from launch.errors import RunError
from launch.outputs import remove_journals
from launch.results.metrics.scorer import ScoredStep
from launch.results.record.schema import APPLICATION_ID, FORMAT, LOCK_PATIENCE, TABLES, is_busy
from launch.results.record.table_rows import TableRows
from launch.results.record.write_connection import WriteConnection
from launch.system.builder import SystemBuilder
from launch.system.corrections import REVISION
from launch.system.data_source import Sample
from launch.system.faults.parse import Fault
from launch.system.stepper import StepReport
from launch.system.version import __version__
from netem.errors import InputError
from netem.packet import Fate

_SILENT_WAIT = 2.0  # seconds for which a lock is waited for before the user is told
_FAILURES = (sqlite3.DatabaseError, OSError, RunError, InputError)


class Writer:
    """Holds rows until `commit`, which writes them and the summary in one transaction.

    Args:
        path: An empty file.
        builder: The system that is run, whose scenario and files are stored.
        summary: The summary before the first step.
        warn: Called with a warning about the file.

    Raises:
        RunError: The record cannot be written. The file is removed.
    """

    def __init__(
        self,
        path: Path,
        builder: SystemBuilder,
        summary: Mapping[str, Any],
        warn: Callable[[str], object],
    ) -> None:
        self.path = path
        self._warn = warn
        self._locked_since: float | None = None
        self._told_of_lock = False
        self._stored_summary: str | None = None  # as JSON
        self._rows = _empty_tables()
        self._files = builder.files.contents  # A live fault can add to these.
        self._files_written = 0
        self._faults_written = 0
        meta = [
            ("kalmesh", json.dumps(__version__)),
            ("scenario", json.dumps(builder.config.to_tables())),
            ("held", json.dumps(builder.state_indices)),
            ("networks", json.dumps([network.keys for network in builder.copies])),
            ("revision", json.dumps(REVISION)),
        ]
        self._rows["meta"].add(meta)
        try:
            with self._writing():
                self._connection = WriteConnection(path)
            try:
                self.commit(summary, wait=True)
            except RunError:
                self._connection.close()
                raise
        except RunError:
            path.unlink(missing_ok=True)
            remove_journals(path)
            raise

    def add_step(
        self, sample: Sample, reports: Mapping[str, StepReport], scored: ScoredStep
    ) -> None:
        """Add a complete step. `sample` has the readings that the sensors really took."""
        rows = self._rows
        step = sample.step
        if scored.central is not None:
            rows["truth"].add([(step, sample.truth)])
            rows["central"].add([scored.central], before=(step,))
        rows["readings"].add(sample.readings.items(), before=(step,))
        rows["estimates"].add(scored.estimates, before=(step,))
        rows["away"].add(scored.absent_errors.items(), before=(step,))
        for name, report in reports.items():
            if report.gated:
                rows["gated"].add((at, label, sensor) for label, at, sensor in report.gated)
            if report.inbox_networks:
                entries = zip(report.inbox, report.inbox_networks, strict=True)
                rows["inbox"].add(((*entry, network) for entry, network in entries), (step, name))
            else:
                rows["inbox"].add(report.inbox, before=(step, name), after=(0,))

    def add_fates(self, fates: list[Fate]) -> None:
        self._rows["packets"].add(fates)

    def commit(
        self,
        summary: Mapping[str, Any],
        faults: Sequence[Fault] = (),
        *,
        wait: bool = False,
        in_haste: Callable[[], bool] = lambda: False,
    ) -> None:
        """Write the waiting rows and the summary.

        While another program has locked the record, the rows are kept for the next call. If the
        lock stays, the record moves to a copy of itself.

        Args:
            summary: The summary of the steps that have been added.
            faults: All the faults that there have been so far.
            wait: Whether to return only when the rows are written.
            in_haste: Says whether to stop waiting for a lock, and move to a copy at once.

        Raises:
            RunError: The record cannot be written. It holds what it held before.
        """
        self._rows["files"].add(list(self._files.items())[self._files_written :])
        self._files_written = len(self._files)
        for number in range(self._faults_written, len(faults)):
            step, action, who, value = faults[number].to_stored()
            self._rows["faults"].add([(number, step, action, json.dumps(who), value)])
        self._faults_written = len(faults)
        text = json.dumps(summary, allow_nan=False)
        with self._writing():
            if not self._connection.is_in_place:
                raise FileNotFoundError
            while not self._try_to_write(text):
                self._note_lock(in_haste())
                if not wait:
                    return
                time.sleep(0.02)

    def mark_failed(self, error: str) -> None:
        """Set the status of the steps that are stored, after a `commit` that failed for good."""
        assert self._stored_summary
        failed = json.loads(self._stored_summary) | {"status": "failed"}
        # Without the message, the summary needs no more room than it has.
        for summary in (failed | {"error": error}, failed):
            with suppress(*_FAILURES):
                with self._connection.transaction() as db:
                    update = "UPDATE meta SET value = ? WHERE key = 'summary'"
                    db.execute(update, [json.dumps(summary)])
                return

    def close(self) -> None:
        """Leave the record as one whole file, or warn that it is not."""
        try:
            if self._connection.is_in_place:
                self._connection.fold_log()
        except _FAILURES:
            self._connection.close()
            if Path(f"{self.path}-wal").exists():
                self._warn(
                    f"{self.path} could not be made into one file. Its last steps may be in "
                    f"{self.path}-wal, so keep and copy the two files together."
                )
        finally:
            self._connection.close()

    def _try_to_write(self, summary: str) -> bool:
        """Write everything that waits, unless another program has locked the record."""
        try:
            with self._connection.transaction() as db:
                if self._stored_summary is None:
                    _create_tables(db)
                for rows in self._rows.values():
                    rows.insert(db)
                db.execute("REPLACE INTO meta VALUES ('summary', ?)", [summary])
        except sqlite3.OperationalError as error:
            if is_busy(error):
                return False
            raise
        for rows in self._rows.values():
            rows.clear()
        self._stored_summary = summary
        self._locked_since = None
        return True

    def _note_lock(self, in_haste: bool) -> None:
        self._locked_since = self._locked_since or time.monotonic()
        waited = time.monotonic() - self._locked_since
        if in_haste or waited > LOCK_PATIENCE:
            self._connection.move_to_copy()
            self._locked_since = None
        elif waited > _SILENT_WAIT and not self._told_of_lock:
            self._told_of_lock = True
            self._warn(
                f"Another program has locked {self.path}. No rows are lost: after "
                f"{LOCK_PATIENCE:g} s the run replaces the file with a copy that is not locked."
            )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise RunError(
                f"{self.path}: the record was moved, deleted or replaced during the run. "
                "Run it again, and leave the file in place until the run has ended."
            ) from None
        except _FAILURES as error:
            cause = getattr(error, "strerror", None) or error
            if isinstance(error, RunError | InputError):
                cause = "it is locked by another program, and no copy of it can be made"
            steps = json.loads(self._stored_summary)["steps"] if self._stored_summary else 0
            kept = f"Its first {steps} steps are intact. " if steps else ""
            raise RunError(
                f"{self.path}: the record could not be written: {cause}. {kept}"
                "Make room, or choose another place with --out."
            ) from None


def _create_tables(db: sqlite3.Connection) -> None:
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {FORMAT}")
    for statement in TABLES.split(";"):  # `executescript` would commit the transaction.
        db.execute(statement)


def _empty_tables() -> dict[str, TableRows]:
    """A place for the waiting rows of each table, by its name."""
    query = (
        "SELECT tables.name, count(*), max(pk) FROM sqlite_master AS tables, "
        "pragma_table_info(tables.name) WHERE tables.type = 'table' GROUP BY tables.name"
    )
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(TABLES)
        return {
            table: TableRows(table, width=width, keyed=bool(keyed))
            for table, width, keyed in db.execute(query)
        }
