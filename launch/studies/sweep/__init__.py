"""A sweep runs a grid of settings, each with the same seeds, and writes one table."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from launch.outputs import new_file
from launch.studies.progress import counting
from launch.studies.sweep.columns import Row
from launch.studies.sweep.job import Outcome, SweepJob, perform
from launch.studies.sweep.plan import Plan
from launch.studies.sweep.table import SweepTable
from launch.studies.workers import spread

FORMAT = 2  # the version of the table, and of the notes beside it

# Performs jobs, and yields the index and the outcome of each one as it finishes.
JobExecutor = Callable[[Sequence[SweepJob]], Iterator[tuple[int, Outcome]]]


def on_cores(workers: int | None) -> JobExecutor:
    """An executor with `workers` local processes, or with one for each core if that is None."""
    return lambda jobs: spread(perform, jobs, workers)


def notes_path(table: Path) -> Path:
    """The file beside a sweep's `table` that holds its format and its command."""
    return table.with_name(f"{table.name}.json")


class Sweep:
    """Performs the runs of a plan that its table does not have yet.

    Args:
        plan: Every run of the sweep.
        path: The table's file.
        overwrite: Whether to discard the rows that the file has.
        command: The command line, which is saved beside the table.

    Raises:
        InputError: The file cannot be written, or it holds something other than this sweep.
    """

    def __init__(self, plan: Plan, path: Path, overwrite: bool, command: str) -> None:
        self._plan = plan
        self._table = SweepTable(path, plan.keys)
        self.rows: list[Row] = [] if overwrite else self._table.resume(plan)
        done = {(row["scenario"], row["run"]) for row in self.rows}
        self.pending = [
            trial for trial in plan.trials if (trial.fingerprint, trial.run) not in done
        ]
        self.failures: list[str] = []
        self._table.rewrite(self.rows)
        with new_file(notes_path(path), overwrite=True) as draft:
            draft.write_text(json.dumps({"format": FORMAT, "command": command}) + "\n")

    def run(self, executor: JobExecutor) -> None:
        """Save each run as it ends, so that an interruption loses only the runs in progress."""
        total = len(self._plan.trials)
        jobs = [trial.job for trial in self.pending]
        outcomes: Any = executor(jobs)
        with closing(outcomes):
            for index, outcome in counting(outcomes, "sweep", total, done=total - len(jobs)):
                rows = self.pending[index].rows(outcome)
                self.rows += rows
                self._table.append(rows)
                if outcome.error:
                    self.failures.append(outcome.error)
        self.rows.sort(key=self._plan.position)
        self._table.rewrite(self.rows)
