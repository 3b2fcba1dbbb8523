"""Making files for the user, and never replacing one unasked."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from netem import InputError


def claim_record(out: Path | None, name: str, overwrite: bool, inputs: list[Path]) -> Path:
    """Create an empty file for a run's record, and return its path.

    Args:
        out: The file that the user asked for. If it is None, a new one is made under runs/.
        name: The scenario's name, with which the name of a new file starts.
        overwrite: Whether to replace `out` if it exists.
        inputs: The files that the run reads, which are never replaced.
    """
    if out is not None:
        with _creating(out):
            if overwrite and out.exists() and any(out.samefile(path) for path in inputs):
                raise InputError(
                    f"{out} is an input of this run. Choose another name for the record."
                )
            if overwrite:
                out.unlink(missing_ok=True)
            out.touch(exist_ok=False)
            # SQLite would apply an earlier record's journal to the new one.
            for suffix in ("-wal", "-shm", "-journal"):
                Path(f"{out}{suffix}").unlink(missing_ok=True)
        return out
    safe_name = re.sub(r"[^A-Za-z0-9_.]+", "-", name)[:60].strip("-.") or "run"
    stem = f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in count(1):
        path = Path("runs", f"{stem}.db" if attempt == 1 else f"{stem}-{attempt}.db")
        with _creating(path), suppress(FileExistsError):
            path.touch(exist_ok=False)
            break
    return path


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise InputError if `path` cannot be created. Call this before long work that writes it."""
    with _creating(path):
        if path.exists() and not overwrite:
            raise FileExistsError


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary file to write to, which becomes `path` once the writing has succeeded."""
    refuse_existing(path, overwrite)
    with _creating(path):
        draft = path.with_name(f".{os.getpid()}-{path.name}")
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _creating(path: Path) -> Iterator[None]:
    try:
        if path.is_dir() or (path.exists() and not path.is_file()):
            raise InputError(f"{path} is a folder or a device. Give a file's name.")
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError:
        raise InputError(
            f"{path} exists already. Choose another name, or add --overwrite."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another.") from None
