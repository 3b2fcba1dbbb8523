"""What goes on a report's page."""

from typing import NamedTuple

from matplotlib.figure import Figure


class ReportFigure(NamedTuple):
    name: str  # of its files
    title: str
    caption: str
    figure: Figure


class Page(NamedTuple):
    title: str
    facts: list[tuple[str, str]]
    remarks: list[str]
    columns: list[str]
    rows: list[list[str]]  # A row of one cell is a heading.
    footnote: str
    figures: list[ReportFigure]
    command: str | None  # that repeats it
