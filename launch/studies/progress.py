"""A progress bar for a known number of jobs, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

Item = TypeVar("Item")

_BETWEEN_LINES = 10.0  # seconds, when there is no terminal


def counting(items: Iterable[Item], title: str, total: int, done: int = 0) -> Iterator[Item]:
    """Yield `items`, and show under `title` how many of `total` are done, starting from `done`."""
    if sys.stderr.isatty():
        name = TextColumn("{task.description}", markup=False)
        columns = name, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
            task = progress.add_task(title, total=total, completed=done)
            for item in items:
                progress.advance(task)
                yield item
        return
    due = time.monotonic() + _BETWEEN_LINES
    for count, item in enumerate(items, done + 1):
        if time.monotonic() > due:
            print(f"{title}: {count}/{total}", file=sys.stderr)
            due = time.monotonic() + _BETWEEN_LINES
        yield item
