"""The connection through which a run writes its record, beside readers and on a disk that may fill.

During the run the record has a write-ahead log, so readers never hold the run up. The log is
folded into the main file at every commit, and removed at the end. Another program can prevent both,
by keeping the record open. The record then moves to a copy of itself under the same name, and that
program is left with the old file.
"""

import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from launch.outputs import NO_ROOM, remove_journals, replacing
from launch.results.record.schema import is_busy

_BUSY_TIMEOUT_MS = 20  # short, because a real-time run has other things to do
_WAIT_FOR_READERS = 0.5  # seconds, at the end of the run


class WriteConnection:
    """Opens the empty file at `path`. Methods raise sqlite3.Error, OSError or DiskFullError."""

    def __init__(self, path: Path) -> None:
        self._path = Path(os.path.realpath(path))
        self._open()

    @property
    def is_in_place(self) -> bool:
        """Whether the path still leads to the file that is being written."""
        with suppress(FileNotFoundError):
            return os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        return False

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Yield the database. What is done to it is committed as a whole, or not at all."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db
            self._reserve_room()

    def move_to_copy(self) -> None:
        """Go on in a copy of the record, on which no other program has a lock."""
        self._replace_with_copy()
        self._open()

    def fold_log(self) -> None:
        """Leave the record as one file, with no log beside it. Only `close` may follow."""
        deadline = time.monotonic() + _WAIT_FOR_READERS
        while time.monotonic() < deadline:
            try:
                self._db.execute("PRAGMA journal_mode = DELETE").fetchall()
            except sqlite3.OperationalError as error:
                if not is_busy(error):
                    raise
                time.sleep(0.01)
            else:
                return
        self._replace_with_copy()

    def close(self) -> None:
        self._db.close()
        self._file.close()  # This comes last: closing any descriptor drops SQLite's locks.

    def _open(self) -> None:
        self._file = self._path.open("r+b", buffering=0)
        self._db = sqlite3.connect(self._path, isolation_level=None)
        try:
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "PRAGMA wal_autocheckpoint = 1; SELECT count(*) FROM sqlite_master;"
                f"PRAGMA busy_timeout = {_BUSY_TIMEOUT_MS};"
            )
        except sqlite3.Error:
            self.close()
            raise

    def _reserve_room(self) -> None:
        """Grow the main file before a commit, so that the log can be folded in on a full disk."""
        (pages,) = self._db.execute("PRAGMA page_count").fetchone()
        (page_size,) = self._db.execute("PRAGMA page_size").fetchone()
        size = os.fstat(self._file.fileno()).st_size
        if hasattr(os, "posix_fallocate") and pages * page_size > size:
            try:
                os.posix_fallocate(self._file.fileno(), size, pages * page_size - size)
            except OSError as error:
                if error.errno in NO_ROOM:  # Any other error means that it is not supported.
                    raise

    def _replace_with_copy(self) -> None:
        # The copy has the same pages, so the old log does it no harm until that is removed.
        with replacing(self._path) as draft:
            try:
                with closing(sqlite3.connect(draft)) as copy:
                    self._db.backup(copy)
                    copy.execute("PRAGMA journal_mode = DELETE").fetchall()
            finally:
                remove_journals(draft)
            shutil.copymode(self._path, draft)
        remove_journals(self._path)
        self.close()
