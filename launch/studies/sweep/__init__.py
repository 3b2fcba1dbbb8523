"""A sweep runs a grid of settings, each with the same seeds, and writes one table."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from launch.outputs import new_file
from launch.runtime.interrupts import abandonable, deferred_interrupts
from launch.runtime.local.cpu_load import cores
from launch.scenario.free_memory import free_on_machine
from launch.scenario.workload import Workload, warn_at_once
from launch.studies.progress import counting
from launch.studies.sweep.columns import Row
from launch.studies.sweep.job import Outcome, SweepJob, perform
from launch.studies.sweep.plan import Plan
from launch.studies.sweep.table import SweepTable
from launch.studies.workers import spread
from launch.system.files import ScenarioFiles

FORMAT = 2  # the version of the table, and of the notes beside it
_WORKER_BYTES = 100_000_000  # for an interpreter with its libraries

# Performs jobs, and yields the index and the outcome of each one as it finishes.
JobExecutor = Callable[[Sequence[SweepJob]], Iterator[tuple[int, Outcome]]]


def on_cores(workers: int | None) -> JobExecutor:
    """An executor with `workers` local processes, or with one for each core if that is None.

    It uses fewer if memory cannot hold so many runs at once.
    """

    def execute(jobs: Sequence[SweepJob]) -> Iterator[tuple[int, Outcome]]:
        wanted = min(workers or cores(), len(jobs))
        settings = {job.fingerprint: job for job in jobs}.values()
        largest = max(map(_bytes_of, settings), default=0) + _WORKER_BYTES
        fitting = max(1, int(min(wanted, free_on_machine() / largest)))
        if fitting < wanted:
            warn_at_once(f"Warning: Memory holds only {fitting} of these runs at a time.")
        # Forked workers would all have the same state in a user's random number generators.
        may_fork = not any(job.has_user_code for job in settings)
        return spread(perform, jobs, fitting, may_fork=may_fork)

    return execute


def _bytes_of(job: SweepJob) -> int:
    return Workload.foreseen(job.config, ScenarioFiles(job.files, job.disk_paths)).total_bytes


@abandonable
def _next_outcome(outcomes: Iterator[tuple[int, Outcome]]) -> tuple[int, Outcome] | None:
    return next(outcomes, None)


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
        """Save each run as it ends, so that an interruption loses only the runs in progress.

        Raises:
            KeyboardInterrupt: Ctrl-C, SIGTERM or SIGHUP ended the sweep.
        """
        total = len(self._plan.trials)
        jobs = [trial.job for trial in self.pending]
        outcomes: Any = executor(jobs)
        arriving = iter(lambda: _next_outcome(outcomes), None)
        with deferred_interrupts(grace=0) as interrupted, closing(outcomes):
            for index, outcome in counting(arriving, "sweep", total, done=total - len(jobs)):
                rows = self.pending[index].rows(outcome)
                self.rows += rows
                self._table.append(rows)
                if outcome.error:
                    self.failures.append(outcome.error)
                if interrupted.is_set():
                    raise KeyboardInterrupt
        self.rows.sort(key=self._plan.position)
        self._table.rewrite(self.rows)
