"""The plain console and the style of table that all printed results share."""

from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table


def plain_console(file: TextIO) -> Console:
    """Make a console for `file` that takes nothing for markup, and never wraps lines in a pipe."""
    width = None if file.isatty() else 400
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def new_table(first: str, *others: str) -> Table:
    """Make a table whose `first` column is aligned left, and whose `others` are aligned right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for title in others:
        table.add_column(title, justify="right")
    return table
