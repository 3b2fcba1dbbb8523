"""The best that any algorithm could have done with the very packets that were delivered."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from estimation import Buffer, Estimate, Setting, Vector
from estimation.setting import BASE, SPARE_STEPS
from launch.system.stepper import StepReport

LONGEST_MEMORY = 1000  # steps
_MOST_BYTES = 1_000_000_000  # of covariances, which shortens that memory on a large model

Knowledge = NDArray[np.int64]  # for each sensor, the step up to which its readings are known


class InformationFlow:
    """Follows what each party could know, if every packet carried all that its sender knew."""

    def __init__(self, setting: Setting, counts: Callable[[str, str], bool]) -> None:
        """`counts(sender, receiver)` says whether a link's packets are taken into account."""
        self._names, self._rounds, self._counts = (
            list(setting.model.sensors),
            setting.rounds,
            counts,
        )
        self._memory = max(setting.link_delay, setting.uplink_delay) + SPARE_STEPS
        self.known = {name: np.full(len(self._names), -1) for name in [*self._names, BASE]}
        self._sent: dict[int, list[dict[str, Knowledge]]] = {}  # by step and slot

    def advance(self, step: int, reports: Mapping[str, StepReport]) -> None:
        known = self.known
        for index, name in enumerate(self._names):
            known[name] = known[name].copy()
            known[name][index] = step
        self._sent[step] = at_start = [known.copy()]
        self._sent.pop(step - self._memory - 1, None)
        hops = sorted(
            # The base station reads its inbox once, after every slot.
            (self._rounds if name == BASE else slot, name, sender, sent, sent_slot)
            for name, report in reports.items()
            for slot, sender, sent, sent_slot in report.inbox
            if self._counts(sender, name) and sent in self._sent
        )
        for slot, name, sender, sent, sent_slot in hops:
            while len(at_start) <= slot:
                at_start.append(known.copy())
            known[name] = np.maximum(known[name], self._sent[sent][sent_slot][sender])
        at_start += [known.copy()] * (self._rounds - len(at_start))


class Bound:
    """The conditional mean, at each party of one side, of all that could have reached it.

    Sensors count the links between sensors. The base station counts the routes that lead to it.
    """

    def __init__(self, setting: Setting, location: str) -> None:
        self._model = model = setting.model
        self._names = list(model.sensors)
        places = [BASE] if location == "base" else self._names
        if location == "base":
            routes = {
                (child, name) for name in [*self._names, BASE] for child in setting.children(name)
            }
        else:
            routes = set(setting.graph.arcs)
        self._flow = InformationFlow(setting, lambda *ends: ends in routes)
        affordable = _MOST_BYTES // (8 * model.plant.states**2 * len(places))
        self._memory = max(2, min(LONGEST_MEMORY, affordable))
        self._buffers = {place: Buffer(model.filter, self._memory) for place in places}
        self._readings: dict[int, Mapping[str, Vector]] = {}

    def advance(
        self, step: int, readings: Mapping[str, Vector], reports: Mapping[str, StepReport]
    ) -> dict[str, Estimate]:
        before = self._flow.known.copy()
        self._flow.advance(step, reports)
        self._readings[step] = readings
        self._readings.pop(step - self._memory, None)
        estimates = {}
        for place, buffer in self._buffers.items():
            known = self._flow.known[place]
            for name, had, has in zip(self._names, before[place], known, strict=True):
                for k in range(max(had, step - self._memory) + 1, has + 1):
                    if name in self._readings[k]:
                        buffer.add(k, name, self._readings[k][name])
            # A step whose readings are all here will not change again.
            buffer.length = min(self._memory, step + 1 - int(known.min()))
            estimates[place] = self._model.of_plant(buffer.close(step))
        return estimates
