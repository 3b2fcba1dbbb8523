"""A grid of settings, each run with the same seeds, into one table."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from launch.outputs import new_file
from launch.studies.progress import counting
from launch.studies.sweep.job import Job, Outcome, perform
from launch.studies.sweep.plan import Plan
from launch.studies.sweep.table import Row, Table
from launch.studies.workers import spread

FORMAT = 1  # of the table and the notes beside it

Runner = Callable[[Sequence[Job]], Iterator[tuple[int, Outcome]]]


def on_cores(workers: int | None) -> Runner:
    return lambda jobs: spread(perform, jobs, workers)


def notes_path(table: Path) -> Path:
    return table.with_name(f"{table.name}.json")


class Sweep:
    """Making one reads what the table has, and is the last thing that can raise InputError."""

    def __init__(self, plan: Plan, path: Path, overwrite: bool, command: str) -> None:
        self._plan, self._table = plan, Table(path, plan.keys)
        self.rows: list[Row] = [] if overwrite else self._table.resume(plan)
        done = {(row["scenario"], row["run"]) for row in self.rows}
        self.pending = [
            trial for trial in plan.trials if (trial.fingerprint, trial.run) not in done
        ]
        self.failures: list[str] = []
        self._table.rewrite(self.rows)
        with new_file(notes_path(path), overwrite=True) as draft:
            draft.write_text(json.dumps({"format": FORMAT, "command": command}) + "\n")

    def run(self, runner: Runner) -> None:
        """A run's rows are on disk as it ends, so an interruption loses only those under way."""
        total, jobs = len(self._plan.trials), [trial.job for trial in self.pending]
        outcomes: Any = runner(jobs)
        with closing(outcomes):
            for index, outcome in counting(outcomes, "sweep", total, total - len(jobs)):
                self.rows += (rows := self.pending[index].rows(outcome))
                self._table.append(rows)
                self.failures += [outcome.error] if outcome.error else []
        self.rows.sort(key=self._plan.position)
        self._table.rewrite(self.rows)
