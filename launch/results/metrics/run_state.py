"""What views draw: the state of a run, whether it is live or read back from its record."""

from abc import ABC, abstractmethod

from estimation import Graph
from launch.results.metrics.accuracy import Mean, RunScores
from launch.results.metrics.consistency import Verdict
from launch.results.metrics.traffic import Traffic
from launch.system.config import RunConfig
from launch.system.faults.schedule import FaultSchedule
from launch.system.names import ProcessName

MOST_MISSED = 0.01  # A run that misses a larger share of its deadlines has not kept time.
MOST_LATE = 0.05  # The same limit for the share of packets that the host made miss their slot.


class RunState(ABC):
    """The progress, timing, traffic and scores of a run so far.

    Args:
        config: The scenario.
        fault_schedule: Its faults, to which those given during the run are added.
        scores: The scores, which are shared with whoever adds to them.
    """

    def __init__(self, config: RunConfig, fault_schedule: FaultSchedule, scores: RunScores) -> None:
        self.config = config
        self.fault_schedule = fault_schedule
        self.names = config.names
        self.graph = Graph(self.names, config.network.ends)
        self.on_log = config.log is not None
        self.scores = scores.estimators
        self.central = scores.central
        self.recent = scores.recent
        self.traffic = Traffic()
        self.steps = 0  # the number that every participant has finished
        self.pids: dict[ProcessName, int] = {}
        self.began: float | None = None  # when step 0 started, on the monotonic clock
        self.missed: dict[str, Mean] = {}  # by participant, the share of its deadlines
        self.late = Mean()  # the share of packets that the host made miss their slot
        self.join_commands: list[str] = []  # the commands with which devices join
        self.overload: str | None = None  # a warning that the machine cannot keep up

    @property
    @abstractmethod
    def elapsed(self) -> float:
        """The seconds since step 0 started."""

    @property
    @abstractmethod
    def missed_deadlines(self) -> float:
        """The share of all the participants' deadlines that were missed."""

    @property
    @abstractmethod
    def speed(self) -> float:
        """The emulated seconds for each second of wall clock, after the last change of speed."""

    @abstractmethod
    def is_silent(self, name: ProcessName) -> bool:
        """Whether a participant is up, but its next report is long overdue."""

    @property
    def keeping_time(self) -> bool:
        return self.missed_deadlines <= MOST_MISSED and (self.late.value or 0) <= MOST_LATE

    def verdict(self, key: str) -> Verdict | None:
        """Whether the covariance of the estimator `key` has matched its error so far."""
        return self.scores[key].verdict

    def is_cut(self, sender: str, receiver: str) -> bool:
        return self.fault_schedule.link(sender, receiver, self._latest_step)[1]

    def health(self, name: ProcessName) -> str:
        """One of "on time", "late", "silent", "down", "paused" and "asleep"."""
        state = self.fault_schedule.state(name, self._latest_step)
        if state != "up":
            return state
        if self.is_silent(name):
            return "silent"
        missed = self.missed[name].value if isinstance(name, str) and name in self.missed else None
        return "late" if (missed or 0) > MOST_MISSED else "on time"

    @property
    def _latest_step(self) -> int:
        return max(self.steps - 1, 0)
