"""Writing a table in the format that a file's extension names."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from launch.outputs import new_file
from launch.results.record.tables import Table
from netem.errors import InputError, suggest

_FORMULA = re.compile(r"\s*[=@+-]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?")


def write_csv(table: Table, file: TextIO, delimiter: str = ",") -> None:
    """Numbers at full precision, with an empty cell for NaN."""
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows([safe_cell(value) for value in row] for row in table.rows)


def export(table: Table, path: Path, overwrite: bool) -> None:
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(f'{path}: "{suffix}" names no format. {suggest(suffix, _WRITERS)}')
    with new_file(path, overwrite) as draft:
        _WRITERS[suffix](table, draft)


def safe_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such a cell as a formula. The apostrophe keeps it text.
        return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return value if value == value else ""


def _text(table: Table, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(table, file, "\t" if path.suffix.lower() == ".tsv" else ",")


def _columns(table: Table) -> dict[str, Any]:
    array = table.array()
    return {name: np.ascontiguousarray(array[name]) for name in table.columns}


def _npz(table: Table, path: Path) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, **_columns(table))


def _mat(table: Table, path: Path) -> None:
    from scipy.io import savemat

    # Text goes in cell arrays, since a character matrix would pad it with spaces.
    columns = {
        k: v.astype(object) if v.dtype.kind == "U" else v for k, v in _columns(table).items()
    }
    savemat(path, columns, appendmat=False, oned_as="column", do_compression=True)


def _parquet(table: Table, path: Path) -> None:
    import pandas as pd

    pd.DataFrame(_columns(table)).to_parquet(path, index=False)


_WRITERS: dict[str, Callable[[Table, Path], None]] = {
    ".csv": _text,
    ".tsv": _text,
    ".parquet": _parquet,
    ".npz": _npz,
    ".mat": _mat,
}
