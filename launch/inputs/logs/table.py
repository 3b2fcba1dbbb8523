"""A log of any format as named columns of text."""

import re
import unicodedata
from dataclasses import dataclass, field, replace

import pandas as pd

from launch.inputs.logs.cells import Column, Mask, frame_of
from launch.inputs.logs.data_rows import set_aside, split_header
from launch.inputs.logs.parquet import read_parquet
from launch.inputs.logs.serial_monitor import read_serial_monitor
from launch.inputs.logs.workbook import read_workbook
from netem.errors import InputError, listed, suggest
from netem.files import decode_guessing
from netem.tables.cells import column_name, folded, quoted
from netem.tables.reader import stream_rows
from netem.tables.titles import is_unit, split_title

ENCODING_REMEDY = "Name its code page with --encoding, such as cp1252, cp1251 or shift_jis."


@dataclass(frozen=True)
class LogTable:
    """Rows of data. Columns go by position from 0, and rows by line number."""

    header: list[str] | None
    cells: pd.DataFrame
    separator: str | None = None
    encoding_guessed: bool = False
    units: list[str] = field(default_factory=list)  # the row under the header, if it holds units

    def __getitem__(self, position: int) -> Column:
        return self.cells[position]

    @property
    def positions(self) -> range:
        return range(self.cells.shape[1])

    def name(self, position: int) -> str:
        """Return the column's name in the header, or else its number."""
        name = self.header[position] if self.header else ""
        return " ".join(unicodedata.normalize("NFC", name).split()) or str(position + 1)

    def names(self, positions: list[int] | range) -> str:
        return listed(map(self.name, positions))

    def label(self, position: int) -> str:
        """Return the words for a column in a message."""
        named = self.header and self.header[position]
        return f"column {quoted(self.name(position)) if named else position + 1}"

    def unit(self, position: int) -> str:
        """Return the unit that the header gives to a column, or "" if it gives none."""
        if self.units and self.units[position]:
            return self.units[position]
        unit = split_title(self.name(position)).unit
        return unit if is_unit(unit) else ""

    def without(self, rows: Mask, why: str, notes: list[str]) -> "LogTable":
        """Return the table without the selected rows, and add a note that says `why`."""
        return replace(self, cells=set_aside(self.cells, rows, why, notes))

    def find(self, flag: str, wanted: str) -> list[int]:
        """Return the columns that a flag gives by name or number, with commas between them."""
        words = [wanted] if self._named(wanted) else wanted.split(",")
        return list(dict.fromkeys(self._find_one(flag, word.strip()) for word in words))

    def _named(self, word: str) -> list[int]:
        exact = [at for at in self.positions if self.name(at) == word]
        alike = [at for at in self.positions if folded(self.name(at)) == folded(word)]
        if exact or alike or not re.search(r"[^\W\d]", word):
            return exact or alike
        return [at for at in self.positions if split_title(self.name(at)).name == column_name(word)]

    def _find_one(self, flag: str, word: str) -> int:
        found = self._named(word) or [at for at in self.positions if word == str(at + 1)]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = listed(str(at + 1) for at in found)
            raise InputError(f'{flag}: columns {numbers} are all named "{word}". Give a number.')
        if self.header is None:
            remedy = f"There is no header, so give a number from 1 to {len(self.positions)}."
        elif self.encoding_guessed and not word.isascii():
            remedy = f"The file is not Unicode. {ENCODING_REMEDY}"
        else:
            remedy = suggest(word, map(self.name, self.positions))
        raise InputError(f'{flag}: there is no column "{word}". {remedy}')


def read_table(
    data: bytes,
    *,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    by_number: bool,
    notes: list[str],
) -> LogTable:
    """Read the table in a file's bytes. They tell the format, since names often mislead.

    `by_number` says that the user chose columns by number. The words of a serial monitor's lines
    are then columns, and not labels.
    """
    if data.startswith(b"PK\x03\x04"):
        sheet_cells = read_workbook(data, sheet, decimal or ".", notes)
        header, units, cells = split_header(sheet_cells, separator=None, notes=notes)
        return LogTable(header, cells, units=units)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or has a password. Save it as plain .xlsx.")
    if sheet is not None:
        raise InputError("--sheet is for .xlsx workbooks, and this is not one. Leave it out.")
    if data.startswith(b"PAR1\x15"):
        header, cells = read_parquet(data, decimal or ".")
        return LogTable(header, cells)
    text, guessed = decode_guessing(data, encoding)
    if guessed:
        notes.append("The file is not Unicode, and was read as cp1252; --encoding changes that.")
    monitor = read_serial_monitor(text, use_labels=not by_number, notes=notes)
    if monitor is not None:
        return LogTable(*monitor, encoding_guessed=guessed)
    dialect, rows = stream_rows(text)
    header, units, cells = split_header(frame_of(rows), dialect.separator, notes)
    return LogTable(header, cells, dialect.separator, encoding_guessed=guessed, units=units)
