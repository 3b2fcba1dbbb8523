"""Exit statuses, and errors as one plain message with no traceback."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TextIO

import typer

import launch

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def say(message: str, file: TextIO | None = None) -> None:
    """Print `message` to `file` or standard error, with its control characters escaped."""
    visible = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    print("".join(visible), file=file or sys.stderr, flush=True)


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap `command`, so that an error that it raises becomes a message and an exit status."""

    @wraps(command)
    def wrapped(*arguments: Any, **options: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        try:
            command(*arguments, **options)
            sys.stdout.flush()
        except launch.InputError as error:
            say(str(error))
            raise typer.Exit(BAD_INPUT) from None
        except launch.RunError as error:
            say(f"The run failed: {error}")
            raise typer.Exit(FAILED) from None
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None
        except BrokenPipeError:
            # The reader, such as head, has had enough. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    return wrapped
