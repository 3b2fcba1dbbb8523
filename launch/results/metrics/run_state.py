"""What views draw: the state of a run, whether it is being scored or read back from its record."""

import time
from collections import Counter, deque
from collections.abc import Iterable

from estimation import Graph, Vector
from launch.results.metrics.accuracy import HISTORY, Mean, Score
from launch.results.metrics.traffic import Traffic
from launch.system.config import RunConfig
from launch.system.faults.schedule import FaultSchedule
from launch.system.names import ProcessName

MOST_MISSED = 0.01  # A run that misses a larger share of its deadlines has not kept time.
MOST_LATE = 0.05  # The same for packets that the host made miss their slot.


class RunState:
    def __init__(
        self, config: RunConfig, fault_schedule: FaultSchedule, keys: Iterable[str]
    ) -> None:
        self.config = config
        self.fault_schedule = fault_schedule
        self.names = config.names
        self.graph = Graph(self.names, config.network.ends)
        self.on_log = config.log is not None
        self.steps = 0  # that every party has finished
        self.scores = {key: Score() for key in keys}
        self.central = Score()
        self.hold = {"nodes": Mean(), "base": Mean()}  # on a log: the last value's error
        self.traffic = Traffic()
        # The truth (or a log's readings), and each estimator's estimate at its first place.
        self.recent: deque[tuple[Vector, dict[str, Vector]]] = deque(maxlen=HISTORY)
        self.pids: dict[ProcessName, int] = {}  # by party, and netem's under NETEM
        self.began: float | None = None  # when step 0 started, on the monotonic clock
        self.ended: float | None = None
        self.progress: Counter[str] = Counter()  # the steps that each party has reported
        self.missed: dict[str, Mean] = {}  # by party
        self.late = Mean()
        self.join_commands: list[str] = []  # the commands with which devices join
        self.overload: str | None = None  # what is too heavy and what to change, once that is known

    @property
    def elapsed(self) -> float:
        return 0.0 if self.began is None else max(0, (self.ended or time.monotonic()) - self.began)

    @property
    def missed_deadlines(self) -> float:
        means = self.missed.values()
        return sum(mean.total for mean in means) / max(1, sum(mean.count for mean in means))

    @property
    def keeping_time(self) -> bool:
        return self.missed_deadlines <= MOST_MISSED and (self.late.value or 0) <= MOST_LATE

    def hold_rmse(self, location: str) -> float | None:
        return self.hold[location].root

    def is_cut(self, sender: str, receiver: str) -> bool:
        return self.fault_schedule.link(sender, receiver, max(self.steps - 1, 0))[1]

    def health(self, name: str) -> str:
        """One of "on time", "late", "silent", "down", "paused" and "asleep"."""
        if (state := self.fault_schedule.state(name, max(self.steps - 1, 0))) != "up":
            return state
        if self.is_silent(name):
            return "silent"
        return "late" if (self.missed.get(name, Mean()).value or 0) > MOST_MISSED else "on time"

    def is_silent(self, name: str) -> bool:
        return False
