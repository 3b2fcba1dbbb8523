"""One run from start to finish: its record, its clock, its view and how it ends."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from estimation import ModelError, Prediction
from launch.errors import RunError
from launch.outputs import claim_record
from launch.results.metrics.live_state import LiveRunState
from launch.results.metrics.predictions import quick_predictions
from launch.results.metrics.run_state import RunState
from launch.results.metrics.scorer import Scorer
from launch.results.metrics.summary import run_metrics
from launch.results.metrics.warnings import result_warnings
from launch.results.record.writer import Writer
from launch.runtime.collector import Collector
from launch.runtime.fault_server import FaultServer
from launch.runtime.inline import run_inline
from launch.runtime.interrupts import deferred_interrupts
from launch.runtime.live_faults import add_live_fault
from launch.runtime.local.cpu_load import foreseen_overload
from launch.runtime.local.resource_check import check_resources
from launch.runtime.pace import Pace, speed_setting
from launch.runtime.remote.key_files import key_files
from launch.runtime.remote.placement import Placement
from launch.runtime.remote.process_manager import ProcessManager
from launch.runtime.supervisor import run_processes
from launch.runtime.timing_warnings import TimingWarnings
from launch.scenario import Scenario
from launch.system.config import ClockError
from launch.system.faults.parse import CRASH
from launch.system.names import title_of

_COMMIT_EVERY = 0.4  # seconds


def _ignore(_: object) -> None:
    pass


class Runner:
    """Runs one scenario.

    The constructor creates the record file and may raise InputError. Later failures raise RunError.

    Args:
        scenario: What to run.
        out: The record's file, or None for a new one under runs/.
        overwrite: Whether `out` may be replaced if it exists.
        launched: When the user asked for the run, in seconds on the monotonic clock.
        command: The command line, for the summary.
        placement: Where the sensors run. By default they all run on this machine.
        warn: Called with a warning that cannot wait for the end of the run.
        say: Called with a note for the user, such as the command with which a device joins.

    Attributes:
        path: The record's file.
        run_state: What views draw.
        status: "running", and then "finished", "stopped", "interrupted" or "failed".
        warnings: The warnings of the summary so far. The list only grows.
    """

    def __init__(
        self,
        scenario: Scenario,
        out: Path | None,
        overwrite: bool,
        launched: float,
        *,
        command: str | None = None,
        placement: Placement | None = None,
        warn: Callable[[str], object] = _ignore,
        say: Callable[[str], object] = _ignore,
    ) -> None:
        builder = scenario.builder
        self._scenario = scenario
        self._builder = builder
        self._command = command
        self._placement = placement or Placement()
        self._warn = warn
        self._say = say
        self._scorer = Scorer(builder, scenario.data_source)
        self.run_state = LiveRunState(builder, self._scorer.scores, launched)
        self.status = "running"
        self.warnings = list(scenario.warnings)
        self._error: str | None = None
        self._predictions: dict[str, Prediction] = {}
        self._manager: ProcessManager | None = None
        self._timing_warnings = TimingWarnings(builder, self.run_state, self._placement.outside)
        self._notes_on_speed: list[str] = []
        speed = speed_setting(builder.config, tied_to_world=bool(self._placement.outside))
        self._pace = Pace(speed, self.run_state, self._note_speed)
        self._check_resources()
        self._claim = claim_record(out, scenario.name, overwrite, scenario.inputs)
        self.path = self._claim.path
        try:
            self._writer = Writer(self.path, builder, self.summary(), warn)
        except BaseException:
            self._claim.close()
            raise
        self._committed_at = 0.0
        self._collector = Collector(
            scenario.data_source, self._scorer, self.run_state, self._writer
        )

    def summary(self) -> dict[str, Any]:
        """The summary of the run so far, as `--json` prints it."""
        hosts = self._manager.metrics() if self._manager else {}
        return {
            "run": str(self.path),
            "name": self._scenario.name,
            "command": self._command,
            "status": self.status,
            "clock": self._builder.config.clock,
            "seed": self._builder.config.seed,
            **run_metrics(self._scorer, self.run_state, predictions=self._predictions, hosts=hosts),
            "notes": self._scenario.notes + self._notes_on_speed,
            "warnings": self.warnings,
            "error": self._error,
        }

    def run(self, show: Callable[[RunState], None] = _ignore) -> None:
        """Run to the end or to Ctrl-C. The record is complete afterwards, even after an error.

        Args:
            show: Called often during the run, to draw its state.

        Raises:
            RunError: The run failed.
        """
        with (
            closing(self._claim),
            deferred_interrupts(self.path) as interrupted,
            # One BLAS thread, as in the child processes, so that the clocks agree to the last bit.
            threadpool_limits(1),
            np.errstate(all="ignore"),
            closing(FaultServer(self.path)) as fault_server,
        ):

            def keep_going() -> bool:
                self._commit_if_due()
                fault_server.serve(self._add_live_fault)
                self._warn_of_overload()
                with suppress(OSError):  # Output that cannot be written must not cost the run.
                    show(self.run_state)
                return not interrupted.is_set()

            try:
                self._run_clock(keep_going)
                self._check_outcome()
                self.status = "interrupted" if interrupted.is_set() else "finished"
            except BaseException as error:
                self.status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
                has_message = isinstance(error, RunError | ModelError)
                self._error = str(error) if has_message else repr(error)
                if isinstance(error, ModelError):  # A user's function failed in the simulation.
                    raise RunError(self._error) from error
                raise
            finally:
                with closing(self._writer):
                    self._finish(in_haste=interrupted.is_set)

    def _check_resources(self) -> None:
        on_this_machine = not self._placement.cluster
        check_resources(self._builder, on_this_machine)
        if not on_this_machine or self._pace.may_slow_down:
            return
        if overload := foreseen_overload(self._builder, self._pace.time.speed):
            self.run_state.overload = overload
            self.warnings.append(overload)

    def _run_clock(self, keep_going: Callable[[], bool]) -> None:
        if self._builder.config.clock == "inline":
            run_inline(self._builder, self._collector, keep_going)
            return
        with (
            ProcessManager(self._builder, self._placement, self.warnings.append) as manager,
            key_files(manager, self.path) as join_commands,
        ):
            self._manager = manager
            self.run_state.join_commands = join_commands
            for command in join_commands:
                self._say(f"Waiting for: {command}")
            run_processes(manager, self._builder, self._collector, self._pace, keep_going)

    def _check_outcome(self) -> None:
        """Raise RunError if a run that reached its end has failed all the same."""
        crashes = [
            f"{title_of(*fault.who)} {fault.value} in step {fault.step}."
            for fault in self.run_state.fault_schedule.faults
            if fault.action == CRASH
        ]
        if crashes:
            raise RunError("\n".join(crashes))
        if self._builder.config.strict and not self.run_state.keeping_time:
            raise RunError("it did not keep time, and --strict was given.")

    def _add_live_fault(self, text: str, step: int | None, folder: Path) -> str:
        schedule = self.run_state.fault_schedule
        earliest = self._collector.generated
        fault = add_live_fault(self._builder, schedule, text, step, earliest, folder)
        warnings = self._builder.sharing_warnings(schedule) if fault.action == "link" else []
        remarks = "".join(f" (Warning: {warning})" for warning in warnings)
        return f"{fault}, in step {fault.step}{remarks}"

    def _note_speed(self, note: str) -> None:
        self._notes_on_speed.append(note)
        self._say(note)

    def _warn_of_overload(self) -> None:
        if self.run_state.overload or self._pace.may_slow_down:
            return
        if warning := self._timing_warnings.while_running():
            self.run_state.overload = warning
            self._warn(warning)

    def _commit_if_due(self) -> None:
        if self.run_state.began and time.monotonic() - self._committed_at > _COMMIT_EVERY:
            self._writer.commit(self.summary(), self.run_state.fault_schedule.faults)
            self._committed_at = time.monotonic()

    def _finish(self, in_haste: Callable[[], bool]) -> None:
        self._collector.finish()
        if self.status in ("finished", "interrupted") and self._ran_as_modelled():
            self._predictions = quick_predictions(self._builder)
        reason_to_stop = self._scenario.data_source.stopped
        if self.status == "finished" and reason_to_stop:
            self.status = "stopped"
            self.warnings.append(reason_to_stop)
        if warning := self._timing_warnings.at_end():
            self.warnings.append(warning)
        self.warnings += self._builder.sharing_warnings(self.run_state.fault_schedule)
        self.warnings += result_warnings(self._scorer, self.run_state)
        faults = self.run_state.fault_schedule.faults
        try:
            self._writer.commit(self.summary(), faults, wait=True, in_haste=in_haste)
        except RunError as error:
            self.status = "failed"
            self._error = str(error)
            self._writer.mark_failed(self._error)
            raise

    def _ran_as_modelled(self) -> bool:
        """Whether the run met the assumptions under which the estimators predict their errors."""
        state = self.run_state
        exact_clocks = all(sensor.clock in (None, ClockError()) for sensor in state.config.sensors)
        simulated = not state.on_log and not state.self_sensing
        return exact_clocks and simulated and state.fault_schedule.quiet
