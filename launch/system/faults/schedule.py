"""What the faults so far make of each party and link, step by step.

The launcher, netem and every party each keep one, and are told of a fault before its step.
"""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable
from typing import Any

from estimation.setting import BASE
from launch.system.config import SensorConfig
from launch.system.faults.parse import UNORDERED, Fault
from launch.system.names import NETEM
from netem import InputError, LinkModel

Ends = tuple[str, str]


class FaultSchedule:
    def __init__(
        self,
        links: Collection[Ends],
        parse: Callable[[Fault], LinkModel],
        sensors: Iterable[SensorConfig],
        faults: Iterable[Fault] = (),
    ) -> None:
        """`parse` reads a fault's link spec."""
        self.faults: list[Fault] = []
        self.models: dict[Ends, list[LinkModel]] = {}  # that faults give to links
        self._links, self._parse = links, parse
        self._duties = {sensor.id: sensor.duty for sensor in sensors if sensor.duty}
        self._changes: dict[tuple[object, ...], tuple[list[int], list[Any]]] = {}
        for fault in faults:
            self.add(fault)

    @property
    def quiet(self) -> bool:
        """Whether everyone is always up and healthy, as far as is known."""
        return not (self.faults or self._duties)

    def life(self, name: str, step: int) -> int | None:
        """The step in which the party's or netem's present process began. None if it is dead."""
        began: int | None = self._at(("life", name), step, 0)
        return began

    def next_start(self, name: str, after: int) -> int | None:
        """The first step past `after` in which a process of its begins, as far as is known."""
        steps, lives = self._changes.get(("life", name), ([], []))
        begun = (life for life in lives[bisect_right(steps, after) :] if life is not None)
        return next((life for life in begun if self.life(name, life) == life), None)

    def netem_incarnation(self, step: int) -> tuple[int | None, int]:
        """netem's life, and the step since which that has held."""
        steps, _ = self._changes.get(("life", NETEM), ([], []))
        index = bisect_right(steps, step)
        return self.life(NETEM, step), steps[index - 1] if index else 0

    def paused(self, name: str, step: int) -> bool:
        return bool(self._at(("paused", name), step, False))

    def state(self, name: str, step: int) -> str:
        """One of "up", "down", "paused" and "asleep". Only a party that is up takes part."""
        if self.faults and self.life(name, step) is None:
            return "down"
        if self.faults and self.paused(name, step):
            return "paused"
        duty = self._duties.get(name)
        return "up" if duty is None or duty.is_awake(step) else "asleep"

    def link(self, sender: str, receiver: str, step: int) -> tuple[LinkModel | None, bool]:
        """The model that a fault has given the link, if any, and whether it is cut."""
        return self._at(("model", sender, receiver), step, None), self._at(
            ("cut", sender, receiver), step, False
        )

    def sensor_fault(self, name: str, step: int) -> tuple[Fault | None, float]:
        """The `stick` or `drift` that a sensor is under, and the size of its spike in this step."""
        spike: Fault | None = self._at(("spike", name), step, None)
        size = float(spike.value or 0) if spike and spike.step == step else 0.0
        return self._at(("sensor", name), step, None), size

    def add(self, fault: Fault) -> None:
        """InputError, and no change, if it names a link that there is not, or a bad spec."""
        step, action, who, _ = fault
        if action in ("cut", "heal", "partition"):
            for ends in self._affected(fault):
                self._set(("cut", *ends), step, action != "heal")
        elif action == "link":
            (ends,), model = self._affected(fault), self._parse(fault)
            self._set(("model", *ends), step, model)
            self.models.setdefault(ends, []).append(model)
        elif action in ("stick", "drift", "mend", "spike"):
            self._set(
                ("spike" if action == "spike" else "sensor", *who),
                step,
                None if action == "mend" else fault,
            )
        else:
            self._set(("paused", *who), step, action == "pause")
            if action == "start":
                self._set(("life", *who), 0, None)
            if action in ("start", "restart"):
                self._set(("life", *who), step, step)
            elif action in ("kill", *UNORDERED):
                self._set(("life", *who), step, None)
        self.faults.append(fault)

    def _affected(self, fault: Fault) -> list[Ends]:
        who = set(fault.who)
        if fault.action == "partition":
            # The base station keeps its links, unless it is given a side.
            found = [
                e for e in self._links if len(who & set(e)) == 1 and (BASE in who or BASE not in e)
            ]
        elif fault.action == "link":
            found = [ends for ends in self._links if ends == fault.who]
        else:
            found = [
                ends for ends in self._links if who <= set(ends) and len(who) == len(fault.who)
            ]
        if not found:
            raise InputError(
                f'"{fault}" applies to no link of this network. Name sensors that are linked.'
            )
        return found

    def _set(self, key: tuple[object, ...], step: int, value: object) -> None:
        steps, values = self._changes.setdefault(key, ([], []))
        index = bisect_right(steps, step)
        steps.insert(index, step)
        values.insert(index, value)

    def _at(self, key: tuple[object, ...], step: int, default: Any) -> Any:
        if (changes := self._changes.get(key)) and (index := bisect_right(changes[0], step)):
            return changes[1][index - 1]
        return default
