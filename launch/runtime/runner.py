"""One run from start to finish: its record, its clock, its view and how it ends."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from estimation import ModelError
from launch.errors import RunError
from launch.outputs import claim_record
from launch.results.metrics.predictions import quick_predictions
from launch.results.metrics.scorer import Scorer
from launch.results.metrics.warnings import result_warnings
from launch.results.record.writer import Writer
from launch.runtime.collector import Collector
from launch.runtime.fault_server import FaultServer
from launch.runtime.inline import run_inline
from launch.runtime.live_faults import add_live_fault
from launch.runtime.local.cpu_load import foreseen_overload, remedy
from launch.runtime.local.resource_check import reserve
from launch.runtime.remote.key_files import key_files
from launch.runtime.remote.placement import Placement
from launch.runtime.remote.process_manager import ProcessManager
from launch.runtime.supervisor import run_processes
from launch.scenario import Scenario
from launch.system.config import ClockError
from launch.system.faults.parse import CRASH
from launch.system.names import title_of
from netem.errors import listed

_COMMIT_EVERY = 0.4  # seconds
_GRACE = 2.0  # seconds of a run before its timing is judged
_HOPELESS = 0.05  # the share of deadlines missed


class Runner:
    """Making one claims the record's file, and is the last thing that can raise InputError."""

    def __init__(
        self,
        scenario: Scenario,
        out: Path | None,
        overwrite: bool,
        launched: float,
        command: str | None = None,
        placement: Placement | None = None,
    ) -> None:
        self._placement = placement or Placement()
        self.scenario = scenario
        self.scorer = Scorer(scenario.builder, scenario.data_source)
        self.status = "running"
        self.warnings = list(scenario.warnings)
        self.error: str | None = None
        self.command = command
        self.warn: Callable[[str], object] = lambda warning: None  # for what cannot wait
        self.say: Callable[[str], object] = lambda note: None
        reserve(scenario.builder, here := not self._placement.cluster)
        self.scorer.overload = foreseen_overload(scenario.builder) if here else None
        self.warnings += filter(None, [self.scorer.overload])
        self.path = claim_record(out, scenario.name, overwrite, scenario.inputs)
        self._writer = Writer(self.path, scenario.builder, self.summary())
        self._collector = Collector(self.scorer, scenario.data_source, self._writer, launched)
        self._committed = 0.0

    def summary(self) -> dict[str, Any]:
        builder = self.scenario.builder
        return {
            "run": str(self.path),
            "name": self.scenario.name,
            "command": self.command,
            "status": self.status,
            "clock": builder.config.clock,
            "seed": builder.config.seed,
            **self.scorer.figures(),
            "notes": self.scenario.notes,
            "warnings": self.warnings,
            "error": self.error,
        }

    def run(self, show: Callable[[Scorer], None] = lambda scorer: None) -> None:
        """Run to the end or to Ctrl-C. The record is complete afterwards, even after RunError."""
        # One BLAS thread, as in the children, so that the clocks agree to the last bit.
        with (
            _interruption() as interrupted,
            threadpool_limits(1),
            np.errstate(all="ignore"),
            closing(FaultServer(self.path)) as fault_server,
        ):

            def go_on() -> bool:
                self._commit_if_due()
                fault_server.serve(self._order)
                self._watch_the_time()
                show(self.scorer)
                return not interrupted.is_set()

            try:
                self._run(go_on)
                self._judge()
                self.status = "interrupted" if interrupted.is_set() else "finished"
            except BaseException as error:
                self.status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
                known = isinstance(error, RunError | ModelError)
                self.error = str(error) if known else repr(error)
                if isinstance(error, ModelError):  # from a user's function, in the world
                    raise RunError(self.error) from error
                raise
            finally:
                self._conclude()

    def _run(self, go_on: Callable[[], bool]) -> None:
        builder, scorer = self.scenario.builder, self.scorer
        if builder.config.clock == "inline":
            return run_inline(builder, self._collector, go_on)
        with (
            ProcessManager(builder, self._placement, self.warnings.append) as manager,
            key_files(manager, self.path) as commands,
        ):
            scorer.hosts, scorer.join_commands = manager.figures, commands
            for command in commands:
                self.say(f"Waiting for: {command}")
            return run_processes(manager, builder, self._collector, go_on)

    def _judge(self) -> None:
        """RunError if a run that reached its end has failed all the same."""
        if crashes := [
            fault for fault in self.scorer.fault_schedule.faults if fault.action == CRASH
        ]:
            lines = (f"{title_of(*f.who)} {f.value} in step {f.step}." for f in crashes)
            raise RunError("\n".join(lines))
        if self.scenario.builder.config.strict and not self.scorer.keeping_time:
            raise RunError("it did not keep time, and --strict was given.")

    def _order(self, text: str, step: int | None, folder: Path) -> str:
        builder, fault_schedule = self.scenario.builder, self.scorer.fault_schedule
        fault = add_live_fault(
            builder, fault_schedule, text, step, self._collector.generated, folder
        )
        return f"{fault}, in step {fault.step}"

    def _watch_the_time(self) -> None:
        """Say within the first seconds if the machine is far from keeping up."""
        scorer, builder = self.scorer, self.scenario.builder
        if builder.config.clock != "realtime" or scorer.elapsed < _GRACE:
            return
        if not scorer.overload and (scorer.missed_deadlines > _HOPELESS or scorer.slowdown > 1.5):
            scorer.overload = f"This run is not keeping time. {self._advice()}"
            self.warn(scorer.overload)

    def _advice(self) -> str:
        scorer, outside = self.scorer, self._placement.outside
        late = {name: share.value or 0 for name, share in scorer.missed.items()}
        behind = [n for n in outside if late[n] > _HOPELESS or scorer.is_silent(n)]
        if behind and all(share < _HOPELESS for n, share in late.items() if n not in outside):
            return f"Only devices are behind: {listed(behind)}. Quicken them, or raise --period."
        return remedy(self.scenario.builder, max(0.5, scorer.slowdown))

    def _commit_if_due(self) -> None:
        if self.scorer.began and time.monotonic() - self._committed > _COMMIT_EVERY:
            self._writer.commit(self.summary(), self.scorer.fault_schedule.faults)
            self._committed = time.monotonic()

    def _conclude(self) -> None:
        scorer = self.scorer
        self._collector.finish()
        sensors = self.scenario.builder.config.sensors
        punctual = all(sensor.clock in (None, ClockError()) for sensor in sensors)
        as_modelled = (
            punctual and scorer.fault_schedule.quiet and not (scorer.on_log or scorer.sensing)
        )
        if self.status in ("finished", "interrupted") and as_modelled:
            scorer.predictions = quick_predictions(self.scenario.builder)
        if self.status == "finished" and self.scenario.data_source.stopped:
            self.status = "stopped"
            self.warnings.append(self.scenario.data_source.stopped)
        if not scorer.keeping_time:
            self.warnings.append(
                f"This machine did not keep time: {scorer.missed_deadlines:.1%} of deadlines were "
                f"missed and {scorer.late.value or 0:.1%} of packets reached a later slot than "
                "their link chose, so the scores reflect the host as well as the network. "
                + self._advice()
            )
        self.warnings += result_warnings(scorer)
        try:
            self._writer.commit(self.summary(), self.scorer.fault_schedule.faults)
        finally:
            self._writer.close()


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Turn Ctrl-C and its like into a flag, so that a run ends between steps and not within one."""
    flag, first = threading.Event(), 0.0

    def raise_flag(*_: object) -> None:
        nonlocal first
        first = first or time.monotonic()
        flag.set()
        # An estimator that hangs under the inline clock never looks at the flag.
        if time.monotonic() - first > 2:
            raise KeyboardInterrupt

    # Only the main thread can take signals.
    main = threading.current_thread() is threading.main_thread()
    endings = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        endings.append(signal.SIGHUP)  # A closed terminal, unless under nohup
    before = {n: signal.signal(n, raise_flag) for n in endings if main}
    try:
        yield flag
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
