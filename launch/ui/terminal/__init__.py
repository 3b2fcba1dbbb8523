"""What people see in the terminal. Users' text is always plain text here, never markup."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from rich.console import Console
from rich.live import Live

from launch.results.metrics.run_state import RunState
from launch.ui.terminal.dashboard import dashboard
from launch.ui.terminal.progress import progress_bar, progress_line
from launch.ui.terminal.summary import print_summary

__all__ = ["print_summary", "watching"]

Show = Callable[[RunState], None]


@contextmanager
def watching(name: str, realtime: bool, file: TextIO, address: str | None = None) -> Iterator[Show]:
    """Yield a function that shows the state of a run. Call it often: it limits its own rate.

    Args:
        name: The scenario's name.
        realtime: Whether a terminal gets the full dashboard, and not only a progress bar.
        file: Where to draw. If it is not a terminal, it gets plain lines.
        address: The address of the live page, if there is one.
    """
    console = Console(file=file)
    if not (file.isatty() and console.is_interactive and console.encoding.startswith("utf")):

        def print_line(run_state: RunState) -> None:
            # A reader that has gone is no reason to lose the run.
            with suppress(BrokenPipeError):
                print(progress_line(run_state), file=file, flush=True)

        yield _at_most_every(2.0, print_line, once_started=True)
        return
    # It is drawn from the launcher's loop, not from a thread that would race with the scoring.
    with Live(console=console, screen=realtime, transient=True, auto_refresh=False) as live:

        def draw(run_state: RunState) -> None:
            width, height = console.size
            view = dashboard(name, run_state, width, height - bool(address)) if realtime else None
            if view and address:  # This screen hides what was printed before.
                view.append(f"\nWatch at {address}", "dim")
            live.update(view or progress_bar(name, run_state, width), refresh=True)

        yield _at_most_every(0.2, draw, once_started=False)


def _at_most_every(seconds: float, show: Show, once_started: bool) -> Show:
    due = 0.0

    def throttled(run_state: RunState) -> None:
        nonlocal due
        now = time.monotonic()
        if now >= due and (run_state.steps or not once_started):
            show(run_state)
            # A slow terminal or a large network gets fewer frames, not more of the processor.
            due = now + max(seconds, 10 * (time.monotonic() - now))

    return throttled
