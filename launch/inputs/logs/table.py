"""A log of any format as named columns of text."""

import unicodedata
from dataclasses import dataclass

import pandas as pd

from launch.inputs.logs.cells import Column, frame_of
from launch.inputs.logs.data_rows import split_header
from launch.inputs.logs.parquet import read_parquet
from launch.inputs.logs.workbook import read_workbook
from netem.errors import InputError, listed, suggest
from netem.files import decode_guessing
from netem.tables.cells import folded
from netem.tables.reader import stream_rows

ENCODING_REMEDY = "Name its code page with --encoding, such as cp1252, cp1251 or shift_jis."


@dataclass(frozen=True)
class LogTable:
    """Rows of data. Columns go by position from 0, and rows by line number."""

    header: list[str] | None
    cells: pd.DataFrame
    separator: str | None = None
    encoding_guessed: bool = False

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

    def find(self, flag: str, wanted: str) -> list[int]:
        """Return the columns that a flag gives by name or number, with commas between them."""
        words = [wanted] if self._named(wanted) else wanted.split(",")
        return list(dict.fromkeys(self._find_one(flag, word.strip()) for word in words))

    def _named(self, word: str) -> list[int]:
        exact = [at for at in self.positions if self.name(at) == word]
        return exact or [at for at in self.positions if folded(self.name(at)) == folded(word)]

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
    data: bytes, sheet: str | None, encoding: str | None, decimal: str | None, notes: list[str]
) -> LogTable:
    """Read the table in a file's bytes. They tell the format, since names often mislead."""
    if data.startswith(b"PK\x03\x04"):
        sheet_cells = read_workbook(data, sheet, decimal or ".", notes)
        header, cells = split_header(sheet_cells, separator=None, notes=notes)
        return LogTable(header, cells)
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
    dialect, rows = stream_rows(text)
    header, cells = split_header(frame_of(rows), dialect.separator, notes)
    return LogTable(header, cells, separator=dialect.separator, encoding_guessed=guessed)
