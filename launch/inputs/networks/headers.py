"""Finding the header of a network's table, which may be a comment or stand below titles."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from netem.tables import TextTable, find_table, is_number, read_rows, split_title
from netem.tables.dialect import header_dialects
from netem.tables.rows import SPACES, content_rows, split_line

_MOST_TITLE_LINES = 100
_SAMPLE_LINES = 200
_COMMENT = re.compile(r"\s*[#%]+\s*(\w+:\s)?")  # as in "# columns: id x y"


def headed_table(text: str, is_header: Callable[[list[str]], bool]) -> TextTable | None:
    """Return the table under a known header, or None if there is no such header.

    Args:
        text: The whole file.
        is_header: Says whether these names of columns, without their units, are the header.
    """
    lines = text.split("\n")
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        below = lines[index + 1 : index + _SAMPLE_LINES]
        for separator, cells in _readings(line, below):
            if not is_header([split_title(cell).name for cell in cells]):
                continue
            # A sentence such as "Links from hall to roof" has a header's words, but not its width.
            widths = {len(row.cells) for row in content_rows(below, separator)}
            if (separator == SPACES or _COMMENT.match(line)) and len(cells) not in widths:
                continue
            header = separator.join(f'"{cell}"' if separator in cell else cell for cell in cells)
            body = "\n".join([*[""] * index, header, *lines[index + 1 :]])
            table = find_table(body, is_header, without_units=True)
            if table:
                titles = [at + 1 for at in range(index) if re.search(r"\w", lines[at])]
                return replace(table, skipped=titles + table.skipped)
    return None


def is_wording(cells: list[str]) -> bool:
    """Return whether a row has no number in it, as a title or a header has none."""
    return not any(map(is_number, cells))


def _readings(line: str, below: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield each way to read a line as a header: the separator of the rows, and the titles."""
    comment = _COMMENT.match(line)
    if comment and not re.match(r"#[,;\t|]", line):  # A lone # is the title of a column.
        line = line[comment.end() :]
    for dialect in header_dialects(line):
        separator = dialect.separator
        if separator == SPACES:
            cells = split_line(re.sub(r"\s+(?=[(\[%])", "", line), separator)
        else:
            cells = split_line(line, separator)
        if len(cells) < 2:
            continue
        yield separator, cells
        if comment:
            # Programs that write the header as a comment may separate it unlike the rows.
            yield read_rows("\n".join(below)).dialect.separator, cells
