"""Exit statuses, and errors as one plain message with no traceback."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, TextIO

import typer

import launch

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def say(message: str, file: TextIO | None = None) -> None:
    """Print `message` to `file` or standard error, with its control characters escaped."""
    visible = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    try:
        print("".join(visible), file=file or sys.stderr, flush=True)
    except OSError:
        if file not in (None, sys.stderr):
            raise
        _discard(sys.stderr)  # There is nowhere left to say so, and the exit status still holds.


@contextmanager
def reporting_full_disk() -> Iterator[None]:
    """Flush standard output at the end. If any output finds no room, say so and exit."""
    try:
        try:
            yield
        finally:
            with suppress(BrokenPipeError):
                sys.stdout.flush()
    except OSError as error:
        from launch.outputs import NO_ROOM

        if error.errno not in NO_ROOM:
            raise
        _discard(sys.stdout)
        # A failure that was on its way to the user matters more than the output that followed it.
        earlier = error.__context__
        while isinstance(earlier, OSError):
            earlier = earlier.__context__
        if isinstance(earlier, launch.RunError | launch.InputError):
            raise earlier from None
        say(
            f"{error.filename or 'The output'} could not be written: {error.strerror}. "
            "Make room, or send it to another place."
        )
        sys.exit(FAILED)


def _discard(stream: TextIO) -> None:
    """Drop what `stream` could not write. Python would complain of it again on exit."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap `command`, so that an error that it raises becomes a message and an exit status."""

    @wraps(command)
    def wrapped(*arguments: Any, **options: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        try:
            with reporting_full_disk():
                command(*arguments, **options)
            sys.stdout.flush()
        except launch.InputError as error:
            say(str(error))
            raise typer.Exit(BAD_INPUT) from None
        except launch.RunError as error:
            from launch.outputs import DiskFullError

            say(str(error) if isinstance(error, DiskFullError) else f"The run failed: {error}")
            raise typer.Exit(FAILED) from None
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None
        except BrokenPipeError:
            _discard(sys.stdout)  # The reader, such as head, has had enough.
        except OSError as error:
            if error.filename is None:
                raise
            say(f"{error.filename}: {error.strerror}. Check the path.")
            raise typer.Exit(BAD_INPUT) from None

    return wrapped
