"""Writing a sweep's table as CSV, and resuming a sweep from it."""

import csv
import io
from collections import Counter
from pathlib import Path
from weakref import WeakValueDictionary

from launch.outputs import Claim, append_whole, replacing
from launch.results.record.export import safe_cell
from launch.studies.sweep.columns import COLUMNS, Row
from launch.studies.sweep.plan import Plan, Trial
from launch.studies.sweep.table_reader import read_table
from launch.system.builder import SystemBuilder
from launch.system.corrections import REVISION, corrected_since
from launch.system.files import ScenarioFiles
from netem.errors import InputError

_REMEDY = "Choose another name, or add --overwrite."

# A traceback can keep a sweep that has ended in memory. The next one in this process takes over.
_claims: WeakValueDictionary[Path, Claim] = WeakValueDictionary()


class _Corrections:
    """Finds the stored rows whose estimator has been corrected since they were made."""

    def __init__(self) -> None:
        self._reasons: dict[tuple[str, int], dict[str, str]] = {}

    def of(self, trial: Trial, row: Row) -> str | None:
        """Return what was wrong when `row` of `trial` was made, or None if the row still holds."""
        revision = row["revision"] or 0  # A table of version 1 has no such column.
        if revision >= REVISION:
            return None
        if (trial.fingerprint, revision) not in self._reasons:
            job = trial.job
            builder = SystemBuilder(job.config, ScenarioFiles(job.files, job.disk_paths))
            self._reasons[trial.fingerprint, revision] = {
                key: corrected.reason
                for key, corrected in corrected_since(revision, builder).items()
            }
        return self._reasons[trial.fingerprint, revision].get(row["estimator"])


class SweepTable:
    """The CSV file at `path`, whose first columns are the varied `keys`.

    No other command can replace or resume the file while this object exists.
    """

    def __init__(self, path: Path, keys: list[str]) -> None:
        if path.suffix.lower() != ".csv":
            raise InputError(f"{path}: a sweep's table is CSV. Give a name that ends in .csv.")
        if earlier := _claims.get(path.absolute()):
            earlier.close()
        self._claim = Claim(path)
        _claims[path.absolute()] = self._claim
        self._path = path
        self._keys = keys
        self._columns = [*keys, *COLUMNS]

    def resume(self, plan: Plan) -> list[Row]:
        """Return the rows of those runs of `plan` that the file has in full.

        Raises:
            InputError: The file holds something that this sweep would lose.
        """
        if not self._path.is_file() or not self._path.stat().st_size:
            return []
        try:
            keys, rows = read_table(self._path)
        except InputError:
            raise InputError(
                f"{self._path} exists already, and is no sweep's table. {_REMEDY}"
            ) from None
        other_sweep = (
            f"{self._path} has runs that are not in this sweep, which would be lost. {_REMEDY}"
        )
        if keys != self._keys:
            raise InputError(other_sweep)
        unique: dict[tuple[int, str], tuple[Trial, Row]] = {}
        for row in rows:
            trial = plan.trial_of(row)
            if trial is None or row["estimator"] not in trial.estimators:
                raise InputError(other_sweep)
            unique[id(trial), row["estimator"]] = (trial, row)
        added = {name for row in rows for name in row} - set(self._columns)
        if added:
            raise InputError(
                f'{self._path} has an added column, "{min(added)}", which would be lost. {_REMEDY}'
            )
        corrections = _Corrections()
        row_counts = Counter(trial_id for trial_id, _ in unique)
        return [
            row
            | trial.known_cells(row["estimator"])
            | {"corrected_since": corrections.of(trial, row)}
            for trial, row in unique.values()
            if row_counts[id(trial)] == len(trial.estimators)
        ]

    def rewrite(self, rows: list[Row]) -> None:
        """Replace the file with a header and `rows`."""
        with replacing(self._path) as draft:
            header = {name: name for name in self._columns}
            draft.write_bytes(self._lines([header, *rows]))

    def append(self, rows: list[Row]) -> None:
        """Add the `rows` of one run. On a full disk none is added, so the sweep can be resumed."""
        append_whole(self._path, self._lines(rows))

    def _lines(self, rows: list[Row]) -> bytes:
        text = io.StringIO()
        cells = ([safe_cell(row.get(name)) for name in self._columns] for row in rows)
        csv.writer(text, lineterminator="\n").writerows(cells)
        return text.getvalue().encode()
