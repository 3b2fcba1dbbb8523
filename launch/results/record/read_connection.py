"""Querying a record that may be growing, locked by another program, or in a read-only folder."""

import os
import shutil
import sqlite3
import tempfile
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from launch.outputs import DiskFullError
from launch.results.record.schema import LOCK_PATIENCE, is_busy, primary_code
from netem.errors import InputError

_BUSY_TIMEOUT = 0.1  # seconds. Ctrl-C is not noticed while SQLite waits.
_CANNOT_MAKE_LOG = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR)


class ReadConnection:
    """Runs queries on the file at `path`. It holds the file open only while one is running.

    Raises:
        InputError: The file cannot be read, is damaged, or stays locked.
    """

    def __init__(self, path: Path) -> None:
        self._name = path
        self._path = path.resolve()
        self._uri = f"{self._path.as_uri()}?mode=ro"
        if not os.access(path, os.R_OK):
            raise InputError(f"{path} cannot be read: permission denied. Ask its owner for access.")
        with self._reading():
            try:
                with closing(self._connect(self._uri)) as db:
                    _execute(db, "PRAGMA schema_version")
            except sqlite3.OperationalError as error:
                if primary_code(error) not in _CANNOT_MAKE_LOG:
                    raise
                self._uri = self._uri_without_writing()

    def rows(self, query: str, parameters: Sequence[object]) -> Iterator[Any]:
        """Yield the rows of a query. Until the last one, a run cannot fold its log in."""
        with self._reading(), closing(self._connect(self._uri)) as db:
            yield from _execute(db, query, parameters)

    def buffered_rows(self, query: str, parameters: Sequence[object]) -> Iterator[Any]:
        """Like `rows`, but a record that may be growing is let go before the first row."""
        if not self._has("-wal"):
            yield from self.rows(query, parameters)
            return
        # A database with no name is temporary, and goes to the disk only if it is large.
        with self._reading(), closing(self._connect("")) as db:
            _execute(db, "ATTACH ? AS record", [self._uri])
            _execute(db, f"CREATE TABLE result AS {query}", parameters)
            db.execute("DETACH record")
            yield from db.execute("SELECT * FROM result ORDER BY rowid")

    @staticmethod
    def _connect(uri: str) -> sqlite3.Connection:
        return sqlite3.connect(uri, uri=True, timeout=_BUSY_TIMEOUT, isolation_level=None)

    def _has(self, suffix: str) -> bool:
        try:
            return Path(f"{self._path}{suffix}").stat().st_size > 0
        except OSError:
            return False

    def _uri_without_writing(self) -> str:
        """SQLite writes beside a killed run's record in order to read it. This avoids that."""
        journals = [suffix for suffix in ("-wal", "-journal") if self._has(suffix)]
        if not journals:
            return f"{self._uri}&immutable=1"
        # That would ignore the journal, which may hold the last steps. So a copy is read.
        folder = tempfile.mkdtemp(prefix="kalmesh-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        copy = Path(folder, "record.db")
        for suffix in ("", *journals):
            shutil.copyfile(f"{self._path}{suffix}", f"{copy}{suffix}")
        return copy.as_uri()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self._name} cannot be read here: {error.strerror}. "
                "Copy it and its -wal file to a folder that you can write."
            ) from None
        except sqlite3.Error as error:
            if is_busy(error):
                raise InputError(
                    f"{self._name} has been locked by another program for {LOCK_PATIENCE:g} s. "
                    "Close it there, and try again."
                ) from None
            no_room = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_IOERR_WRITE
            if no_room or primary_code(error) == sqlite3.SQLITE_FULL:
                raise DiskFullError(
                    f"There is no room for the temporary file that reading {self._name} needs. "
                    "Make room, or set TMPDIR to another folder."
                ) from None
            raise InputError(
                f"{self._name} is not a Kalmesh record, or is damaged ({error}). "
                "Give the .db file of a run."
            ) from None


def _execute(
    db: sqlite3.Connection, query: str, parameters: Sequence[object] = ()
) -> sqlite3.Cursor:
    """Start a query, after waiting for any other program's lock."""
    deadline = time.monotonic() + LOCK_PATIENCE
    while True:
        try:
            return db.execute(query, parameters)
        except sqlite3.OperationalError as error:
            if not is_busy(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
