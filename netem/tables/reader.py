"""From text to rows of cells, with a record of how the text was understood."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from netem.errors import InputError, counted, listed
from netem.tables.cells import column_name, quoted
from netem.tables.dialect import Dialect, find_dialect, spaced_width
from netem.tables.header import find_named_header
from netem.tables.rows import SPACES, RawRow, Row, content_rows, delimited_rows, spaced_rows
from netem.tables.titles import Title, split_title

_MARKUP = re.compile(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-z]')


@dataclass(frozen=True)
class TextTable:
    """The rows of a table, without empty lines and comments.

    Attributes:
        dialect: How the lines were divided into cells.
        rows: The rows below the header, or all rows if no header was looked for.
        header: The header as the file spells it, with its line number.
        columns: The names in the header, as `column_name` spells them.
        skipped: The numbers of the lines that hold text, but are neither header nor rows.
    """

    dialect: Dialect
    rows: list[Row]
    header: Row | None = None
    columns: list[str] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)

    @property
    def titles(self) -> list[Title]:
        """The name and the unit of each column. The list is empty if there is no header."""
        return [split_title(cell) for cell in self.header.cells] if self.header else []

    def label(self, column: int) -> str:
        """Return the words for a column, counted from 0, in a message."""
        title = self.header.cell(column) if self.header else ""
        return f"column {quoted(title) if title else column + 1}"

    def understood(self, roles: Mapping[str, int]) -> list[str]:
        """Return sentences that say which columns were taken and which lines were skipped.

        Args:
            roles: For each thing taken, such as "the delay in ms", its column counted from 0.
        """
        taken = ", ".join(f"{role} from {self.label(column)}" for role, column in roles.items())
        notes = [f"Read {counted(len(self.rows), 'row')}, and took {taken}."]
        titles = enumerate(self.header.cells if self.header else [])
        unused = [quoted(title) for at, title in titles if title and at not in roles.values()]
        if unused:
            notes.append(f"Set aside {counted(len(unused), 'column')}: {listed(unused)}.")
        if self.skipped:
            notes.append(
                f"Set aside {counted(len(self.skipped), 'line')} with no data, "
                f"starting at line {self.skipped[0]}."
            )
        return notes


def find_table(
    text: str, is_header: Callable[[list[str]], bool], *, without_units: bool = False
) -> TextTable | None:
    """Read the table under a header that the caller can recognise.

    Args:
        text: The whole file.
        is_header: Says whether these names, as `column_name` spells them, are the header.
        without_units: Whether to take the units off the names, both for `is_header` and in the
            table's `columns`. The table's `titles` hold the units.

    Returns:
        The table, or None if there is no such header.

    Raises:
        InputError: A row has more cells than the header.
    """
    lines = text.split("\n")

    def names_of(cells: list[str]) -> list[str]:
        return [split_title(cell).name if without_units else column_name(cell) for cell in cells]

    found = find_named_header(lines, lambda cells: is_header(names_of(cells)))
    if found is None:
        return None
    header, dialect = found
    columns = [column_name(cell) for cell in header.cells]
    rows = content_rows(lines[header.line :], dialect.separator, first_line=header.line + 1)
    data = list(_data_rows(columns, rows))
    skipped = _skipped_lines(lines, [header, *data])
    return TextTable(dialect, data, header, names_of(header.cells), skipped)


def read_rows(text: str) -> TextTable:
    """Read a table that may have no header. Titles and any header stay among the rows."""
    lines = text.split("\n")
    dialect = find_dialect(lines)
    rows = list(content_rows(lines, dialect.separator))
    for row in rows:
        row.cells[-1] = row.cells[-1].rstrip(";")  # MATLAB ends each row with a semicolon.
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    rows = [row for row in rows if row.cells and not row.cells[0].startswith(("%", "sep="))]
    # A sheet may have empty columns as a left margin.
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    return TextTable(dialect, rows, skipped=_skipped_lines(lines, rows))


def stream_rows(text: str) -> tuple[Dialect, Iterator[RawRow]]:
    """Split a large table of times and numbers, for a caller that stores its cells in bulk.

    Returns:
        The dialect, and all rows, with titles and comments. The cells are not trimmed.

    Raises:
        InputError: The text is not a table, or a quotation mark is never closed.
    """
    if _MARKUP.match(text[:200]):
        raise InputError("this is JSON, XML or HTML, not a table. Save it as CSV.")
    lines = text.split("\n")
    dialect = find_dialect(lines)
    if dialect.declared:
        lines[0] = ""
    if dialect.separator == SPACES:
        return dialect, spaced_rows(lines, spaced_width(lines))
    return dialect, delimited_rows(lines, dialect.separator)


def _skipped_lines(lines: list[str], kept: list[Row]) -> list[int]:
    numbers = {row.line for row in kept}
    others = (number for number in range(1, len(lines) + 1) if number not in numbers)
    return [number for number in others if re.search(r"\w", lines[number - 1])]


def _data_rows(columns: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        if any(row.cells[len(columns) :]):
            raise InputError(
                f"line {row.line} has more cells than the header. "
                "Write decimals with a point, or separate the cells with semicolons."
            )
        # Files that were joined repeat their header.
        is_repeat = row.cells[0][:1].isalpha() and list(map(column_name, row.cells)) == columns
        if not is_repeat:
            yield row
