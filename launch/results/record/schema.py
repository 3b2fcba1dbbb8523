"""The record's tables, and how vectors are kept in them."""

import sqlite3
from contextlib import suppress
from pathlib import Path

import numpy as np

from estimation import Vector

APPLICATION_ID = int.from_bytes(b"KMSH")
FORMAT = 2  # Format 1 lacks the `network` columns, and `networks` and `revision` in `meta`.
LOCK_PATIENCE = 30.0  # seconds for which another program's lock on a record is waited for

TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (name TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE truth (step INTEGER PRIMARY KEY, x BLOB NOT NULL);
CREATE TABLE central (step INTEGER PRIMARY KEY, x BLOB NOT NULL, variance BLOB NOT NULL);
CREATE TABLE readings (step INTEGER NOT NULL, sensor TEXT NOT NULL, y BLOB NOT NULL);
CREATE TABLE estimates (
    step INTEGER NOT NULL, place TEXT NOT NULL, estimator TEXT NOT NULL,
    x BLOB NOT NULL, variance BLOB, squared_error REAL, nees REAL
);
CREATE TABLE away (step INTEGER NOT NULL, estimator TEXT NOT NULL, squared_error REAL);
CREATE TABLE packets (
    step INTEGER NOT NULL, slot INTEGER NOT NULL, sender TEXT NOT NULL, receiver TEXT NOT NULL,
    number INTEGER NOT NULL, copy INTEGER NOT NULL, size INTEGER NOT NULL,
    fate TEXT NOT NULL, reason TEXT, delay_ns INTEGER, delay_error_ns INTEGER,
    network INTEGER NOT NULL
);
CREATE TABLE faults (
    number INTEGER PRIMARY KEY, step INTEGER NOT NULL,
    action TEXT NOT NULL, who TEXT NOT NULL, value
);
CREATE TABLE gated (step INTEGER NOT NULL, estimator TEXT NOT NULL, sensor TEXT NOT NULL);
CREATE TABLE inbox (
    step INTEGER NOT NULL, place TEXT NOT NULL, slot INTEGER NOT NULL,
    sender TEXT NOT NULL, sent_step INTEGER NOT NULL, sent_slot INTEGER NOT NULL,
    network INTEGER NOT NULL
);
"""

_DOUBLE = np.dtype("<f8")
_SQLITE_HEADER = b"SQLite format 3\0"


def to_blob(vector: Vector) -> bytes:
    return vector.astype(_DOUBLE, copy=False).tobytes()


def from_blob(blob: bytes | None) -> Vector:
    return np.frombuffer(blob or b"", _DOUBLE)


def primary_code(error: sqlite3.Error) -> int:
    """SQLite's result code for `error`, without the detail in its upper bits."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_busy(error: sqlite3.Error) -> bool:
    """Whether `error` only means that another connection holds a lock."""
    return primary_code(error) == sqlite3.SQLITE_BUSY


def is_record(path: Path) -> bool:
    """Whether a file is an SQLite database, as every record is."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    return False
