"""Making files for the user, and never replacing one unasked or while it is being written."""

import errno
import os
import re
import sys
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from launch.errors import RunError
from netem import InputError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # a full disk, a quota, a limit on file size
JOURNALS = ("-wal", "-shm", "-journal")  # the suffixes of the files that SQLite adds to a record


class DiskFullError(RunError):
    """There was no room for a file."""


class Claim:
    """Marks `path` as being written by a run or a sweep, until `close` or the process's end.

    The mark is the system's lock on a hidden file beside it, so a killed run leaves no claim.
    The file itself is not locked, because that would disturb SQLite's own locks.

    Raises:
        InputError: The file is claimed already, or its folder cannot be written.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        lock_file = _lock_file(path)
        with _creating(path):
            descriptor = _acquire(lock_file)
        if descriptor is None:
            raise _in_use(path)
        self._release = weakref.finalize(self, _release, lock_file, descriptor, os.getpid())

    def close(self) -> None:
        self._release()


def claim_record(out: Path | None, name: str, overwrite: bool, inputs: list[Path]) -> Claim:
    """Create an empty file for a run's record, and claim it.

    Args:
        out: The file that the user asked for. If it is None, a new one is made under runs/.
        name: The scenario's name, with which the name of a new file starts.
        overwrite: Whether to replace `out` if it exists.
        inputs: The files that the run reads, which are never replaced.
    """
    if out is None:
        return Claim(_new_record(name))
    refuse_existing(out, overwrite)
    with _creating(out):
        if out.exists() and any(out.samefile(path) for path in inputs):
            raise InputError(f"{out} is an input of this run. Choose another name for the record.")
        if overwrite and out.is_symlink():
            out.unlink()  # The claim is for the file that takes the link's place.
    claim = Claim(out)
    try:
        with _creating(out):
            if overwrite:
                out.unlink(missing_ok=True)
            out.touch(exist_ok=False)
            remove_journals(out)  # SQLite would apply an earlier record's journal to the new one.
    except BaseException:
        claim.close()
        raise
    return claim


def remove_journals(record: Path) -> None:
    """Delete the files that SQLite keeps beside `record`."""
    for suffix in JOURNALS:
        Path(f"{record}{suffix}").unlink(missing_ok=True)


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise InputError if `path` cannot be created. Call this before long work that writes it."""
    with _creating(path):
        _refuse_claimed(path)
        if path.exists() and not overwrite:
            raise FileExistsError


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary file to write to, which becomes `path` once the writing has succeeded."""
    refuse_existing(path, overwrite)
    with replacing(path) as draft:
        yield draft
        _refuse_claimed(path)  # A run may have started in the meantime.


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Like `new_file`, for the holder of the claim on `path`."""
    with _creating(path):
        draft = path.with_name(f".{os.getpid()}-{path.name}")
        try:
            yield draft
            draft.replace(path)
        except Exception as error:
            # Matplotlib's PDF writer fails again as it cleans up, which hides the full disk.
            cause: BaseException | None = error
            while cause and getattr(cause, "errno", None) not in NO_ROOM:
                cause = cause.__context__
            if cause:
                raise cause from None
            raise
        finally:
            draft.unlink(missing_ok=True)


def append_whole(path: Path, data: bytes) -> None:
    """Add `data` to the end of a file. If it does not all fit, the file stays as it was."""
    with _creating(path):
        size = path.stat().st_size
        try:
            with path.open("ab") as file:
                file.write(data)
        except OSError:
            os.truncate(path, size)
            raise


def _new_record(name: str) -> Path:
    safe_name = re.sub(r"[^A-Za-z0-9_.]+", "-", name)[:60].strip("-.") or "run"
    stem = f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in count(1):
        path = Path("runs", f"{stem}.db" if attempt == 1 else f"{stem}-{attempt}.db")
        with _creating(path), suppress(FileExistsError):
            path.touch(exist_ok=False)
            break
    return path


def _lock_file(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return real.parent / f".{real.name}.lock"


def _acquire(lock_file: Path) -> int | None:
    """Return a descriptor that holds the lock, or None if another one holds it."""
    for _ in range(5):
        # A killed run of another user may have left a file that this one can only read.
        is_foreign = lock_file.exists() and not os.access(lock_file, os.W_OK)
        descriptor = os.open(
            lock_file, os.O_RDONLY if is_foreign else os.O_RDWR | os.O_CREAT, 0o666
        )
        with suppress(FileNotFoundError):
            # The last holder may have deleted the file since it was opened.
            if _lock(descriptor, exclusive=True) and os.path.samestat(
                os.fstat(descriptor), lock_file.stat()
            ):
                return descriptor
        os.close(descriptor)
        time.sleep(0.01)  # A command that only tests the lock holds it for an instant.
    return None


def _release(lock_file: Path, descriptor: int, owner: int) -> None:
    if os.getpid() == owner:  # A fork of the owner has nothing to release.
        with suppress(OSError):
            lock_file.unlink()
    os.close(descriptor)


def _lock(descriptor: int, exclusive: bool) -> bool:
    """Try to lock an open file. Where the system has no such locks, this always succeeds."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _refuse_claimed(path: Path) -> None:
    """Raise InputError if `path`, or the record to which it belongs, is being written."""
    owners = {str(path).removesuffix(suffix) for suffix in (*JOURNALS, ".live")}
    for owner in owners:
        with suppress(OSError), _lock_file(Path(owner)).open("rb") as file:
            if not _lock(file.fileno(), exclusive=False):
                raise _in_use(path)


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path} is in use by a run or a sweep that is still going. "
        "Choose another name, or wait until that has ended."
    )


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
        cause = os.strerror(error.errno) if error.errno else str(error)
        if error.errno in NO_ROOM:
            raise DiskFullError(
                f"{path} could not be written: {cause}. Make room, or choose another place."
            ) from None
        raise InputError(f"{path} cannot be written: {cause}. Choose another.") from None
