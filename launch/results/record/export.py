"""Writing a table in the format that a file's extension names."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from launch.outputs import new_file
from launch.results.record.tables import RecordTable
from netem.errors import InputError, suggest

_FORMULA = re.compile(r"\s*[=@+-]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?")


def write_csv(table: RecordTable, file: TextIO, delimiter: str = ",") -> None:
    """Write the numbers at full precision, with an empty cell for NaN."""
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows([safe_cell(value) for value in row] for row in table.rows)


def export(table: RecordTable, path: Path, overwrite: bool) -> None:
    """Write `table` to `path`. Raises InputError if the extension names no format."""
    suffix = path.suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f'{path}: "{suffix}" names no format. {suggest(suffix, _WRITERS)}')
    with new_file(path, overwrite) as draft:
        _WRITERS[suffix](table, draft)


def safe_cell(value: Any) -> Any:
    """A value as it is written to a CSV file: text stays text, and NaN is an empty cell."""
    if isinstance(value, str):
        # A spreadsheet would run such a cell as a formula. The apostrophe keeps it text.
        is_formula = _FORMULA.match(value) and not _NUMBER.fullmatch(value)
        return f"'{value}" if is_formula else value
    return value if value == value else ""  # Only NaN differs from itself.


def _text(table: RecordTable, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(table, file, "\t" if path.suffix.lower() == ".tsv" else ",")


def _columns(table: RecordTable) -> dict[str, Any]:
    array = table.array()
    return {name: np.ascontiguousarray(array[name]) for name in table.columns}


def _npz(table: RecordTable, path: Path) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, **_columns(table))


def _mat(table: RecordTable, path: Path) -> None:
    from scipy.io import savemat

    # Text goes in cell arrays, since a character matrix would pad it with spaces.
    columns = {
        name: column.astype(object) if column.dtype.kind == "U" else column
        for name, column in _columns(table).items()
    }
    savemat(path, columns, appendmat=False, oned_as="column", do_compression=True)


def _parquet(table: RecordTable, path: Path) -> None:
    import pandas as pd

    pd.DataFrame(_columns(table)).to_parquet(path, index=False)


_WRITERS: dict[str, Callable[[RecordTable, Path], None]] = {
    ".csv": _text,
    ".tsv": _text,
    ".parquet": _parquet,
    ".npz": _npz,
    ".mat": _mat,
}
