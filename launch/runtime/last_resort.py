"""Ends a launcher that has not obeyed SIGTERM in time, and leaves its record whole.

The launcher may be inside compiled code, or halfway through writing a huge step. So it is replaced
by a new interpreter, which drops its locks and its open transaction, and closes the pipes by which
its children live. That interpreter corrects the record's status. This module imports nothing heavy.
"""

import json
import os
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import NoReturn

from launch.runtime.local.interpreters import python_command

_INTERRUPTED = 130  # the exit status
_LOCK_TIMEOUT = 0.2  # seconds


def end_process(record: Path | None) -> NoReturn:
    """End this process, from any thread. `record` is the file of its run, if it has one."""
    if record:
        command = python_command(__name__, "close_record")
        with suppress(OSError):
            os.execv(command[0], [*command, str(record)])
    os._exit(_INTERRUPTED)


def close_record(path: str) -> NoReturn:
    """Mark the record at `path` as interrupted, make it one file, and exit."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(path, timeout=_LOCK_TIMEOUT)) as db:
        with db:
            (text,) = db.execute("SELECT value FROM meta WHERE key = 'summary'").fetchone()
            summary = json.loads(text)
            if summary["status"] == "running":
                summary["status"] = "interrupted"
                db.execute("REPLACE INTO meta VALUES ('summary', ?)", [json.dumps(summary)])
        db.execute("PRAGMA journal_mode = DELETE")
    print(f"The run did not stop in time, and was ended. Its record is {path}.", file=sys.stderr)
    sys.exit(_INTERRUPTED)
