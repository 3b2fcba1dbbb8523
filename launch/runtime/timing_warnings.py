"""Telling the user that a run is not keeping real time, and what to change."""

from collections.abc import Sequence

from launch.results.metrics.live_state import LiveRunState
from launch.runtime.local.cpu_load import overload_advice
from launch.system.builder import SystemBuilder
from netem.errors import listed

_GRACE = 2.0  # seconds of a run before its timing is judged
_FAR_TOO_MANY_MISSED = 0.05  # a share of the deadlines
_FAR_TOO_SLOW = 1.5  # the time taken, divided by the time planned


class TimingWarnings:
    """Words the warnings about one run's timing.

    Args:
        builder: The system that is run.
        run_state: Its progress and timing.
        devices: The sensors that join by hand, and so do not load this machine.
    """

    def __init__(
        self, builder: SystemBuilder, run_state: LiveRunState, devices: Sequence[str]
    ) -> None:
        self._builder = builder
        self._run_state = run_state
        self._devices = devices

    def while_running(self) -> str | None:
        """A warning if the run is far from keeping up, which shows within its first seconds."""
        state = self._run_state
        if state.config.clock != "realtime" or state.elapsed < _GRACE:
            return None
        if state.missed_deadlines > _FAR_TOO_MANY_MISSED or state.slowdown > _FAR_TOO_SLOW:
            return f"This run is not keeping time. {self._advice()}"
        return None

    def at_end(self) -> str | None:
        """A warning if the timing was bad enough to affect the scores."""
        state = self._run_state
        if state.keeping_time:
            return None
        return (
            f"This machine did not keep time: {state.missed_deadlines:.1%} of deadlines were "
            f"missed and {state.late.value or 0:.1%} of packets reached a later slot than "
            "their link chose, so the scores reflect the host as well as the network. "
            + self._advice()
        )

    def _advice(self) -> str:
        state = self._run_state
        missed = {name: mean.value or 0 for name, mean in state.missed.items()}
        behind = [
            name
            for name in self._devices
            if missed[name] > _FAR_TOO_MANY_MISSED or state.is_silent(name)
        ]
        others = [share for name, share in missed.items() if name not in self._devices]
        if behind and all(share < _FAR_TOO_MANY_MISSED for share in others):
            return f"Only devices are behind: {listed(behind)}. Quicken them, or raise --period."
        return overload_advice(self._builder, max(0.5, state.slowdown), state.speed)
