"""The state of each process and link in each step, as the faults so far decide it.

The launcher, netem and every participant each keep a schedule. All of them learn of a fault before
its step, so they agree without further messages.
"""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from estimation.setting import BASE
from launch.system.config import DutyCycle, SensorConfig
from launch.system.faults.parse import UNPLANNED, Fault
from launch.system.names import NETEM, ProcessName
from netem import InputError, LinkModel

Ends = tuple[str, str]  # the sender and the receiver of a directed link
_Key = tuple[object, ...]  # a property, and then the process or the link that has it


class NetemIncarnation(NamedTuple):
    """A span of steps in which netem is neither killed nor restarted."""

    started_in: int | None  # the step in which its processes started, or None while it is down
    since: int  # the first step of the span


_FIRST_INCARNATION = NetemIncarnation(started_in=0, since=0)


class FaultSchedule:
    """Answers what holds in a given step.

    Args:
        links: The directed links of the network.
        parse: Reads the link spec of a `link` fault.
        sensors: The sensors, for their duty cycles.
        faults: The faults that are known at the start.
    """

    def __init__(
        self,
        links: Collection[Ends],
        parse: Callable[[Fault], LinkModel],
        sensors: Iterable[SensorConfig],
        faults: Iterable[Fault] = (),
    ) -> None:
        self.faults: list[Fault] = []
        self.models: dict[Ends, list[LinkModel]] = {}  # the models that faults give to links
        self.alters_links = False  # whether any fault cuts, heals or changes a link
        self._links = links
        self._parse = parse
        self._duties: dict[ProcessName, DutyCycle] = {
            sensor.id: sensor.duty for sensor in sensors if sensor.duty
        }
        # For each key, the sorted steps at which its value changes, and the new values.
        self._changes: dict[_Key, tuple[list[int], list[Any]]] = {}
        for fault in faults:
            self.add(fault)

    @property
    def quiet(self) -> bool:
        """Whether there are no faults and no duty cycles, so that everyone is always up."""
        return not (self.faults or self._duties)

    def started_in(self, name: ProcessName, step: int) -> int | None:
        """The step in which the process that runs in `step` started, or None if it is down."""
        first: int | None = self._value_at(("started", name), step, 0)
        return first

    def next_start(self, name: ProcessName, after: int) -> int | None:
        """The first step later than `after` in which the process starts, if one is known."""
        steps, starts = self._changes.get(("started", name), ([], []))
        for start in starts[bisect_right(steps, after) :]:
            # A later fault in the same step may have cancelled the start.
            if start is not None and self.started_in(name, start) == start:
                return int(start)
        return None

    def netem_incarnation(self, step: int) -> NetemIncarnation:
        """The incarnation of netem to which `step` belongs."""
        steps, starts = self._changes.get(("started", NETEM), ([], []))
        index = bisect_right(steps, step)
        if index == 0:
            return _FIRST_INCARNATION
        return NetemIncarnation(started_in=starts[index - 1], since=steps[index - 1])

    def paused(self, name: ProcessName, step: int) -> bool:
        return bool(self._value_at(("paused", name), step, False))

    def state(self, name: ProcessName, step: int) -> str:
        """One of "up", "down", "paused" and "asleep". Only a process that is up takes part."""
        if self.faults and self.started_in(name, step) is None:
            return "down"
        if self.faults and self.paused(name, step):
            return "paused"
        duty = self._duties.get(name)
        return "up" if duty is None or duty.is_awake(step) else "asleep"

    def link(self, sender: str, receiver: str, step: int) -> tuple[LinkModel | None, bool]:
        """The model that a fault has given the link, if any, and whether the link is cut."""
        model = self._value_at(("model", sender, receiver), step, None)
        is_cut = self._value_at(("cut", sender, receiver), step, False)
        return model, is_cut

    def sensor_fault(self, name: str, step: int) -> tuple[Fault | None, float]:
        """The `stick` or `drift` that a sensor is under, and the size of its spike in this step."""
        spike: Fault | None = self._value_at(("spike", name), step, None)
        size = float(spike.value or 0) if spike and spike.step == step else 0.0
        return self._value_at(("sensor", name), step, None), size

    def add(self, fault: Fault) -> None:
        """Add a fault. Among the faults of one step, the one that is added last wins.

        Raises:
            InputError: It applies to no link, or has a bad link spec. Nothing is changed.
        """
        match fault.action:
            case "cut" | "heal" | "partition":
                for ends in self._affected_links(fault):
                    self._set(("cut", *ends), fault.step, fault.action != "heal")
                self.alters_links = True
            case "link":
                (ends,) = self._affected_links(fault)
                model = self._parse(fault)
                self._set(("model", *ends), fault.step, model)
                self.models.setdefault(ends, []).append(model)
                self.alters_links = True
            case "stick" | "drift":
                self._set(("sensor", *fault.who), fault.step, fault)
            case "mend":
                self._set(("sensor", *fault.who), fault.step, None)
            case "spike":
                self._set(("spike", *fault.who), fault.step, fault)
            case _:
                self._add_process_fault(fault)
        self.faults.append(fault)

    def _add_process_fault(self, fault: Fault) -> None:
        self._set(("paused", *fault.who), fault.step, fault.action == "pause")
        started = ("started", *fault.who)
        if fault.action == "start":
            self._set(started, 0, None)
        if fault.action in ("start", "restart"):
            self._set(started, fault.step, fault.step)
        elif fault.action in ("kill", *UNPLANNED):
            self._set(started, fault.step, None)

    def _affected_links(self, fault: Fault) -> list[Ends]:
        named = set(fault.who)
        if fault.action == "partition":
            found = [ends for ends in self._links if len(named.intersection(ends)) == 1]
            if BASE not in named:  # The base station keeps its links, unless it is given a side.
                found = [ends for ends in found if BASE not in ends]
        elif fault.action == "link":
            found = [ends for ends in self._links if ends == fault.who]
        elif len(named) == len(fault.who):
            found = [ends for ends in self._links if named.issubset(ends)]
        else:  # No link leads from a sensor to itself.
            found = []
        if not found:
            raise InputError(
                f'"{fault}" applies to no link of this network. Name sensors that are linked.'
            )
        return found

    def _set(self, key: _Key, step: int, value: object) -> None:
        steps, values = self._changes.setdefault(key, ([], []))
        index = bisect_right(steps, step)
        steps.insert(index, step)
        values.insert(index, value)

    def _value_at(self, key: _Key, step: int, default: Any) -> Any:
        changes = self._changes.get(key)
        if changes is None:
            return default
        steps, values = changes
        index = bisect_right(steps, step)
        return values[index - 1] if index else default
