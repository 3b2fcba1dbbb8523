"""Opening a record."""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimation import Matrix, Vector
from estimation.setting import BASE
from launch.results.record.read_connection import ReadConnection
from launch.results.record.schema import APPLICATION_ID, FORMAT, from_blob
from launch.results.record.tables import RecordTable, read_table
from launch.system.config import RunConfig
from launch.system.faults.parse import Fault
from netem.errors import InputError, listed, suggest

if TYPE_CHECKING:
    import pandas as pd


class Record:
    """Read-only queries on a record file, which may still be growing.

    Args:
        path: The record's file.

    Raises:
        InputError: The file is missing, is not a record, or is in a newer format.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path}: there is no such record. Runs are saved under runs/.")
        self._connection = ReadConnection(path)
        if self.value("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{path} is not a Kalmesh record. Give the .db file of a run.")
        version = self.value("PRAGMA user_version")
        if version > FORMAT:
            raise InputError(
                f"{path} is in format {version}, and this Kalmesh reads up to {FORMAT}. Upgrade it."
            )
        meta = {key: json.loads(value) for key, value in self.rows("SELECT key, value FROM meta")}
        self.config = RunConfig.from_tables(meta["scenario"])
        self.summary: dict[str, Any] = meta["summary"] | {"run": str(path)}
        self.state_indices: dict[str, dict[str, list[int]]] = meta["held"]
        # For each copy of the network, the keys of its estimators. Format 1 has none.
        self.networks: list[list[str]] = meta.get("networks", [])
        self.revision: int = meta.get("revision", 0)  # of the estimators that made it
        self.states = self.config.states
        self.steps: int = self.summary["steps"]

    @property
    def files(self) -> dict[str, bytes]:
        """The contents of the files that the scenario and the faults named."""
        return dict(self.rows("SELECT name, data FROM files"))

    @property
    def faults(self) -> list[Fault]:
        """The faults in the order in which they were given. Those of one step apply in it."""
        rows = self.rows("SELECT step, action, who, value FROM faults ORDER BY number")
        return [
            Fault.from_stored(step, action, json.loads(who), value)
            for step, action, who, value in rows
        ]

    def rows(self, query: str, *parameters: object) -> Iterator[Any]:
        """Yield the rows of an SQL query. Raises InputError if the file is damaged."""
        return self._connection.rows(query, parameters)

    def buffered_rows(self, query: str, *parameters: object) -> Iterator[Any]:
        """Like `rows`, for a caller that may be slow. It keeps no lock on a growing record."""
        return self._connection.buffered_rows(query, parameters)

    def value(self, query: str, *parameters: object) -> Any:
        """The result of an SQL query that gives one value."""
        ((value,),) = self.rows(query, *parameters)
        return value

    def vector(self, blob: bytes | None, place: str = "", label: str = "") -> Vector:
        """An estimate or its variances, with NaN for the states that it does not have."""
        whole = np.full(self.states, np.nan)
        values = from_blob(blob)
        if len(values):
            indices = self.state_indices.get(label, {}).get(place, slice(None))
            whole[indices] = values
        return whole

    def table(self, name: str) -> RecordTable:
        """One of the tables of `launch export`. Raises InputError if there is no such table."""
        return read_table(self, name)


class Run:
    """A recorded run. Its tables are numpy structured arrays, with the columns of `launch export`.

    Args:
        path: The record's file.

    Attributes:
        path: The record's file, as a `Path`.
        summary: What `--json` prints.
        scenario: The tables of the scenario as it was run.

    Raises:
        InputError: The file is missing, is not a record, or is in a newer format.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._record = Record(self.path)
        self.summary = self._record.summary
        self.scenario = self._record.config.to_tables()

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self._record.steps} steps, {self.summary['status']}>"

    @cached_property
    def truth(self) -> NDArray[np.void]:
        """The true state, with a row for each step. It is empty for a run on a log."""
        return self._record.table("truth").array()

    @cached_property
    def readings(self) -> NDArray[np.void]:
        """The readings, with a row for each one that a sensor took."""
        return self._record.table("readings").array()

    @cached_property
    def estimates(self) -> NDArray[np.void]:
        """The estimates and their variances, with a row for each step, place and estimator."""
        return self._record.table("estimates").array()

    @cached_property
    def packets(self) -> NDArray[np.void]:
        """The fates of the packets, with a row for each packet on each directed link."""
        return self._record.table("packets").array()

    def to_pandas(self, table: str = "estimates") -> "pd.DataFrame":
        """One of the tables as a DataFrame.

        Args:
            table: "estimates", "packets", "readings", "truth", "faults" or "gated".

        Returns:
            A DataFrame with the columns of `launch export`.

        Raises:
            InputError: There is no such table.
        """
        import pandas as pd

        return pd.DataFrame(self._record.table(table).array())

    def states(self, of: str = "truth", where: str | None = None) -> Matrix:
        """The true state, or one estimate of it, as a plain matrix.

        Args:
            of: "truth", "central", or a key of `summary["estimators"]`, such as "base/kalman".
            where: The id of a sensor. It is needed for an algorithm that runs on the sensors.

        Returns:
            An array of shape (steps, states). It has NaN for the states that the estimator does
            not estimate, and for the steps in which it was not up. A run on a log has no truth
            and no central estimate, so those have no rows.

        Raises:
            InputError: `of` is not in this run, or `where` is needed and is not a sensor.
        """
        record = self._record
        known = ["truth", "central", *self.summary["estimators"]]
        if of not in known:
            raise InputError(f'"{of}" is not in this run. {suggest(of, known)}')
        location, _, label = of.partition("/")
        ids = record.config.names
        if location == "nodes" and str(where) not in ids:
            cause = "say where" if where is None else f'"{where}" is not one'
            raise InputError(f"{of} runs on every sensor: {cause}. Choose from: {listed(ids)}.")
        if label:
            place = BASE if location == "base" else str(where)
            query = "SELECT step, x FROM estimates WHERE step < ? AND place = ? AND estimator = ?"
            rows = record.rows(query, record.steps, place, label)
        else:
            rows = record.rows(f"SELECT step, x FROM {of} WHERE step < ?", record.steps)
        steps = record.steps if label or record.config.log is None else 0
        states = np.full((steps, record.states), np.nan)
        for step, x in rows:
            states[step] = record.vector(x, str(where), label)
        return states


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a record, whether its run finished, was interrupted, was killed or is still going.

    Args:
        path: The record's file, such as one of the .db files under runs/.

    Returns:
        The run, up to the last step that had been recorded when it was opened.

    Raises:
        InputError: The file is missing, is not a record, or is in a newer format.
    """
    return Run(path)
