"""The options of a run that the command line and `launch.run` read in the same way."""

import shlex
from collections.abc import Collection, Iterable
from pathlib import Path

_EXPORTED = {".csv", ".tsv", ".parquet", ".npz", ".mat"}
_OTHER_TABLES = {
    *(".txt", ".dat", ".tab", ".xlsx", ".xls", ".ods", ".json", ".jsonl", ".npy", ".pq"),
    *(".h5", ".hdf5", ".feather", ".arrow", ".pkl", ".pickle", ".nc"),
}
_REPORTS = {".html", ".htm", ".pdf", ".png", ".svg"}


def record_name_note(out: Path | None) -> str | None:
    """A note for a user whose name for the record, `out`, suggests another kind of file."""
    if out is None:
        return None
    suffix = Path(out.name.lower().removesuffix(".gz")).suffix
    record = shlex.quote(str(out))
    if suffix in _REPORTS:
        page = shlex.quote(str(out.with_name(f"{out.stem}-report.html")))
        remedy = f"For a page with figures, run: launch report {record} -o {page}"
    elif suffix in _EXPORTED | _OTHER_TABLES:
        name = f"{out.stem}-estimates{suffix if suffix in _EXPORTED else '.csv'}"
        table = shlex.quote(str(out.with_name(name)))
        remedy = f"For a table, run: launch export {record} estimates -o {table}"
    else:
        return None
    return f"{out} will be the run's record, which is an SQLite database. {remedy}"


def outside_ids(typed: str | int | Iterable[str | int] | None, ids: Collection[str]) -> list[str]:
    """List the sensors that the user `typed`. Commas separate them, except within one of `ids`."""
    entries = [typed] if isinstance(typed, str | int) else typed or []
    return [
        name
        for entry in map(str, entries)
        for name in ([entry] if entry in ids else map(str.strip, entry.split(",")))
    ]
