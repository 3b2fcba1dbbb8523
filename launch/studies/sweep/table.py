"""A sweep's table: CSV with a row for each setting, run and estimator."""

import csv
import io
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch.outputs import new_file
from launch.results.record.export import safe_cell
from netem.errors import InputError, located
from netem.files import MEGABYTE, decode_text, read_bytes
from netem.tables import column_name, numbers

if TYPE_CHECKING:
    from launch.studies.sweep.plan import Plan

LARGEST_TABLE = 1000 * MEGABYTE
_MOST_TITLE_LINES = 20

Row = dict[str, Any]

# After the varied keys. `scenario` is a fingerprint of all that was run, by which a sweep resumes.
COLUMNS: dict[str, type] = {
    "run": int,
    "seed": int,
    "estimator": str,
    "mse": float,
    "nees": float,
    "bytes": int,
    "central_mse": float,
    "bound_mse": float,
    "rmse_unseen": float,
    "hold_rmse_unseen": float,
    "nis": float,
    "steps": int,
    "status": str,
    "scenario": str,
}


class Table:
    def __init__(self, path: Path, keys: list[str]) -> None:
        if path.suffix.lower() != ".csv":
            raise InputError(f"{path}: a sweep's table is CSV. Give a name that ends in .csv.")
        self._path, self._keys = path, keys

    def resume(self, plan: "Plan") -> list[Row]:
        """The rows of the runs that are complete. InputError if any row is of another sweep."""
        if not self._path.is_file() or not self._path.stat().st_size:
            return []
        remedy = "Choose another name, or add --overwrite."
        try:
            keys, rows = read_table(self._path)
        except InputError:
            raise InputError(
                f"{self._path} exists already, and is no sweep's table. {remedy}"
            ) from None
        trials = [plan.trial_of(row) for row in rows]
        if keys != self._keys or not all(
            t and r["estimator"] in t.estimators for t, r in zip(trials, rows, strict=True)
        ):
            raise InputError(
                f"{self._path} has runs that are not in this sweep, which would be lost. {remedy}"
            )
        if added := {name for row in rows for name in row} - {*keys, *COLUMNS}:
            raise InputError(
                f'{self._path} has an added column, "{min(added)}", which would be lost. {remedy}'
            )
        unique = {
            (id(t), row["estimator"]): (t, row) for t, row in zip(trials, rows, strict=True) if t
        }
        counts = Counter(trial for trial, _ in unique)
        return [row | t.setting for t, row in unique.values() if counts[id(t)] == len(t.estimators)]

    def rewrite(self, rows: list[Row]) -> None:
        with new_file(self._path, overwrite=True) as draft:
            header = {name: name for name in (*self._keys, *COLUMNS)}
            draft.write_bytes(self._lines([header, *rows]))

    def append(self, rows: list[Row]) -> None:
        with self._path.open("ab") as file:
            file.write(self._lines(rows))

    def _lines(self, rows: list[Row]) -> bytes:
        text = io.StringIO()
        cells = ([safe_cell(row.get(name)) for name in (*self._keys, *COLUMNS)] for row in rows)
        csv.writer(text, lineterminator="\n").writerows(cells)
        return text.getvalue().encode()


def read_table(path: Path) -> tuple[list[str], list[Row]]:
    """The varied keys and the rows, even if a spreadsheet has saved them again."""
    data = read_bytes(path, LARGEST_TABLE)
    with located(str(path)):
        text = decode_text(data)
        first, header, lines = _split(text)
        kept = {n: cells for n, cells in enumerate(lines, first) if any(map(str.strip, cells))}
        # A process that was killed may have left part of a last line.
        if (
            kept
            and not text.endswith("\n")
            and len("".join(kept[max(kept)][len(header) - 1 :])) < 16
        ):
            del kept[max(kept)]
        for line in (line for line, cells in kept.items() if len(cells) < len(header)):
            raise InputError(f"line {line} has fewer cells than the header. Remove it.")
        keys = _keys_of(header)
        rows: dict[int, Row] = {line: dict.fromkeys(COLUMNS) for line in kept}
        for at, name in enumerate(header):
            cells = [(line, row[at].strip()) for line, row in kept.items() if row[at].strip()]
            if name in (*keys, "run", "estimator") and (blank := kept.keys() - dict(cells)):
                raise InputError(f"line {min(blank)} has no {name}. Fill it in, or remove it.")
            values = _column(cells, COLUMNS.get(name, str))
            for (line, _), value in zip(cells, values, strict=True):
                rows[line][name] = value
    return keys, list(rows.values())


def _split(text: str) -> tuple[int, list[str], list[list[str]]]:
    """The number of the line after the header, the header, and the lines from that one on."""
    own = {column_name(name): name for name in COLUMNS}
    for number, line in enumerate(text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]):
        delimiter = max(",;\t", key=line.count)
        with suppress(csv.Error):
            titles = next(csv.reader([line], delimiter=delimiter), [])
            header = [own.get(column_name(title), title.strip()) for title in titles]
            if {"run", "estimator", "mse"} <= set(header):
                rest = io.StringIO("".join(text.split("\n", number + 1)[number + 1 :]))
                return number + 2, header, list(csv.reader(rest, delimiter=delimiter))
    raise InputError(
        "this is no run's record, and no sweep's table with the columns run, estimator and mse. "
        "Give one of those."
    )


def _keys_of(header: list[str]) -> list[str]:
    """The keys stand before `run`, and what follows is the user's, unless columns were moved."""
    moved = next(name for name in header if name in COLUMNS) != "run"
    candidates = header if moved else header[: header.index("run")]
    return [name for name in candidates if name and name not in COLUMNS]


def _column(cells: list[tuple[int, str]], kind: type) -> list[Any]:
    if kind is str:
        return [
            text[1:] if text[:1] == "'" and safe_cell(text[1:]) == text else text
            for _, text in cells
        ]
    values = numbers(cells, "what the sweep wrote there")
    for (line, text), value in zip(cells, values, strict=True):
        if kind is int and not value.is_integer():
            raise InputError(f'line {line}: "{text}" is not a whole number. Give digits alone.')
    # A seed may have more digits than a double holds.
    return [
        kind(text if text.isdecimal() else v) for (_, text), v in zip(cells, values, strict=True)
    ]
