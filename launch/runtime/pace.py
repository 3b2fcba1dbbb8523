"""The speed of a real-time run: setting it, changing it, and telling the user."""

from collections.abc import Callable, Sequence

from launch.results.metrics.live_state import LiveRunState
from launch.runtime.speed_rule import Progress, SpeedRule
from launch.system.config import RunConfig, SpeedSetting
from netem.packet import SECOND

_NOTICE = round(0.3 * SECOND)  # of wall clock, for every process to hear of a change


def speed_setting(config: RunConfig, *, tied_to_world: bool) -> SpeedSetting:
    """The speed that a run asks for, with the default filled in.

    Args:
        config: The scenario.
        tied_to_world: Whether devices or live readings take part, which keep the world's time.
    """
    if config.clock != "realtime":
        return 1.0
    if config.speed is not None:
        return config.speed
    return 1.0 if config.strict or tied_to_world else "auto"


class Pace:
    """Keeps the launcher's map between emulated time and the wall clock.

    Args:
        setting: A fixed speed, or "auto".
        run_state: The run's timing. Its `emulated_time` is the map.
        tell: Called with a note for the user when `auto` slows the run.

    Attributes:
        time: The map, which `ProcessTable` passes on to the processes.
        rule: The rule that chooses the speed, or None if the speed is fixed.
        hold: The seconds for which emulated time stood still at the last change of speed.
    """

    def __init__(
        self, setting: SpeedSetting, run_state: LiveRunState, tell: Callable[[str], object]
    ) -> None:
        self.time = run_state.emulated_time
        self.rule: SpeedRule | None = None
        self.hold = 0.0
        self._run_state = run_state
        self._tell = tell
        if setting == "auto":
            self.rule = SpeedRule(run_state.config.period, run_state.config.network.rounds)
        else:
            self.time.change_speed(0, setting)

    @property
    def may_slow_down(self) -> bool:
        return self.rule is not None and not self.rule.is_settled

    def start(self, bursts: Sequence[float]) -> None:
        """Choose the speed of step 0 from the rehearsal's `bursts`, in seconds of wall clock."""
        assert self.rule
        speed = self.rule.start(bursts)
        if speed == 1:
            return
        self.time.change_speed(0, speed)
        self._tell(
            f"This machine cannot keep real time with this network, so the run goes at speed "
            f"{speed:g}: {self._step_length(speed)}. Delays and deadlines are scaled with it. "
            "Give --speed to choose the speed yourself."
        )

    def review(self, wall: int, next_step: int, next_start: int) -> None:
        """Slow the run down if its complete steps show that it is not keeping time.

        Args:
            wall: The nanoseconds of wall clock since step 0 started.
            next_step: The first step that no process has been sent.
            next_start: When the slowest clock starts that step, in emulated nanoseconds. No
                process can pass that moment without reading what the launcher sends first.
        """
        state = self._run_state
        if not (self.rule and self.may_slow_down):
            return
        slowdown = self.rule.review(self._progress(wall), next_step)
        if slowdown is None:
            return
        since = max(next_start, self.time.emulated(wall + _NOTICE))
        # Processes that are behind would go on missing deadlines at any speed. So one nanosecond
        # of emulated time lasts as long as they should need to catch up.
        work_left = (since - state.steps * state.config.period_ns) / slowdown.achieved
        hold = max(wall + work_left - self.time.wall(since), 1)
        self.hold = hold / SECOND
        self.time.change_speed(since, 1 / hold)
        self.time.change_speed(since + 1, slowdown.speed)
        step = since // state.config.period_ns
        state.speed_changes.append((step, slowdown.speed))
        self._tell(
            f"The run is not keeping time, so it slows to speed {slowdown.speed:g} from step "
            f"{step}: {self._step_length(slowdown.speed)}. To keep time from step 0, run it "
            f"again with --speed {slowdown.speed:g}."
        )

    def _progress(self, wall: int) -> Progress:
        state = self._run_state
        return Progress(
            wall=wall / SECOND,
            steps=state.steps,
            bad_steps=state.bad_steps,
            deadlines=sum(mean.count for mean in state.missed.values()),
            missed=sum(mean.total for mean in state.missed.values()),
            packets=state.late.count,
            late=state.late.total,
        )

    def _step_length(self, speed: float) -> str:
        period = self._run_state.config.period
        return f"a step of {period:g} s takes {period / speed:.3g} s"
