"""The rule by which `--speed auto` chooses the speed of time. It reads no clock and does no I/O.

Theory of operation
-------------------
All sensors wake together, and each must send within half a slot. So what limits the speed is the
burst: the wall time from that moment until the last sensor has sent. A rehearsal measures a few
bursts before step 0. If the quickest fits into half a slot, the host can keep up and the speed
is 1. Otherwise the speed is the one at which a typical burst fits with a margin. Other
programs can hold up a burst for any length of time, so a burst counts for no longer than its work
would take on half a core.

A rehearsal cannot see everything, such as a user's code or the base station. So the first seconds
of the run are judged in windows of about a second, and a run that keeps missing deadlines is slowed
further. A single stall of the host is no reason for that. The speed never rises.
"""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from launch.results.metrics.run_state import MOST_LATE, MOST_MISSED
from launch.system.config import SLOWEST_SPEED

_OVERHEAD = 1.3  # A rehearsed burst is longer than a real one, because it has more messages.
_MARGIN = 1.6  # for scoring, recording and other programs, which a rehearsal lacks
_LEAST_CORES = 0.5  # that the run is assumed to get on a busy host
_FEWEST_BURSTS = 3
_MOST_BURSTS = 7
_REHEARSAL_TIME = 0.5  # seconds of bursts, after which the fewest are enough
_LONG_REHEARSAL = 3.0  # seconds of bursts, after which any number is enough

_WINDOW = 1.0  # seconds of wall clock
_WINDOW_STEPS = 3
_WINDOWS_JUDGED = 8  # after the start, and after each change
_BAD_WINDOWS = 3  # in a row, if only some of their steps are bad
_MOST_CHANGES = 4  # A host that still misses deadlines then is disturbed, and not overloaded.
_STEP_DOWN = 0.6
_FALLING_BEHIND = 0.7  # the speed achieved, divided by the speed set
_SHARE_OF_ACHIEVED = 0.35  # Work that filled the whole of each slot has to fit well within half.


class Progress(NamedTuple):
    """The totals of a run over its complete steps, at one moment."""

    wall: float  # seconds since step 0 started
    steps: int
    bad_steps: int  # those with a missed deadline or a late packet
    deadlines: float
    missed: float
    packets: float
    late: float


class Slowdown(NamedTuple):
    """A decision to slow down. Both speeds are emulated seconds for each second of wall clock."""

    speed: float  # the new one
    achieved: float  # at which the processes have been getting through their steps


class SpeedRule:
    """Chooses the speed of one run.

    Args:
        period: The length of a step, in emulated seconds.
        rounds: The number of slots in a step.

    Attributes:
        speed: The speed that was chosen last.
    """

    def __init__(self, period: float, rounds: int) -> None:
        self.speed = 1.0
        self._period = period
        self._half_slot = period / rounds / 2
        self._changes = 0
        self._first_step = 1  # the first step to judge. Step 0 runs with cold caches.
        self._window_start: Progress | None = None
        self._windows = 0
        self._bad_windows = 0

    @property
    def is_settled(self) -> bool:
        """Whether the speed will stay as it is for the rest of the run."""
        at_limit = self._changes >= _MOST_CHANGES or self.speed <= SLOWEST_SPEED
        return at_limit or self._windows >= _WINDOWS_JUDGED

    def has_seen_enough(self, bursts: Sequence[float]) -> bool:
        """Whether the rehearsal can end after these `bursts`, in seconds of wall clock."""
        if not bursts:
            return False
        if self._can_keep_up(bursts) or len(bursts) >= _MOST_BURSTS:
            return True
        return sum(bursts) > (_REHEARSAL_TIME if len(bursts) >= _FEWEST_BURSTS else _LONG_REHEARSAL)

    def start(self, bursts: Sequence[float]) -> float:
        """Choose the speed of step 0 from the rehearsal's `bursts`, in seconds of wall clock."""
        if not self._can_keep_up(bursts):
            self.speed = _rounded(self._half_slot / (_MARGIN * median(bursts)))
        return self.speed

    def review(self, progress: Progress, next_step: int) -> Slowdown | None:
        """Judge the run after more steps are complete. Return None if the speed is to stay.

        Args:
            progress: The totals so far.
            next_step: The step from which a new speed would apply. No earlier one is judged again.
        """
        if self.is_settled or progress.steps < self._first_step:
            return None
        start = self._window_start = self._window_start or progress
        window = Progress._make(now - then for now, then in zip(progress, start, strict=True))
        if window.wall < _WINDOW or window.steps < _WINDOW_STEPS:
            return None
        self._window_start = progress
        self._windows += 1
        if not self._is_overloaded(window):
            return None
        achieved = min(window.steps * self._period / window.wall, self.speed)
        if achieved < _FALLING_BEHIND * self.speed:
            self.speed = _rounded(_SHARE_OF_ACHIEVED * achieved)
        else:
            self.speed = _rounded(_STEP_DOWN * self.speed)
        self._changes += 1
        self._first_step = next_step + 1
        self._window_start = None
        self._windows = 0
        self._bad_windows = 0
        return Slowdown(self.speed, achieved)

    def _can_keep_up(self, bursts: Sequence[float]) -> bool:
        return min(bursts) <= _OVERHEAD * self._half_slot

    def _is_overloaded(self, window: Progress) -> bool:
        misses_deadlines = window.missed > MOST_MISSED * window.deadlines
        if not misses_deadlines and window.late <= MOST_LATE * window.packets:
            self._bad_windows = 0
            return False
        self._bad_windows += 1
        return 2 * window.bad_steps > window.steps or self._bad_windows >= _BAD_WINDOWS


def burst_length(wall: float, processor: float) -> float:
    """The seconds that count for a burst, from its `wall` seconds and its `processor` seconds."""
    # Some systems count processor time in ticks, which a short burst can fall between.
    return min(wall, processor / _LEAST_CORES) if processor > 0 else wall


def _rounded(speed: float) -> float:
    """Two significant digits, so that the user can type the speed that a run has named."""
    return max(float(f"{speed:.2g}"), SLOWEST_SPEED)
