"""The best that any algorithm could have done with the packets that were delivered."""

from collections.abc import Mapping

import numpy as np

from estimation import Buffer, Estimate, Setting, Vector
from estimation.setting import BASE, SPARE_STEPS
from estimation.unaided import state_before
from launch.results.metrics.information_flow import InformationFlow, Knowledge
from launch.system.faults.schedule import FaultSchedule
from launch.system.stepper import StepReport

LONGEST_MEMORY = 1000  # steps
_MOST_BYTES = 1_000_000_000  # of covariances, which shortens that memory on a large model


class Bound:
    """The conditional mean of the state, given all the readings that could have reached a place.

    A restarted sensor has lost all its readings, until packets bring them back. A restarted base
    station keeps what it knew, because its checkpoint may sum that up.

    Args:
        setting: The model and the network.
        location: "nodes" for a bound at each sensor, which counts the links between sensors, or
            "base" for one at the base station, which counts the routes that lead to it.
    """

    def __init__(self, setting: Setting, location: str) -> None:
        model = setting.model
        self._model = model
        self._names = list(model.sensors)
        if location == "base":
            places = [BASE]
            receivers = [*self._names, BASE]
            links = {(child, name) for name in receivers for child in setting.children(name)}
        else:
            places = self._names
            links = set(setting.graph.arcs)
        self._flow = InformationFlow(
            self._names,
            rounds=setting.rounds,
            links=links,
            memory=max(setting.link_delay, setting.uplink_delay) + SPARE_STEPS,
        )
        affordable = _MOST_BYTES // (8 * model.plant.states**2 * len(places))
        self._memory = max(2, min(LONGEST_MEMORY, affordable))
        self._buffers = {place: Buffer(model.filter, self._memory) for place in places}
        self._readings: dict[int, Mapping[str, Vector]] = {}
        self._oldest = 0  # the first step whose readings are kept
        self._forgotten: Estimate | None = None  # the filter on all the readings before that

    def advance(
        self,
        step: int,
        readings: Mapping[str, Vector],
        reports: Mapping[str, StepReport],
        fault_schedule: FaultSchedule | None = None,
    ) -> dict[str, Estimate]:
        """Take in the next step, and return the best estimate at each place.

        Args:
            step: The step, k.
            readings: By sensor, the reading that it took in this step.
            reports: The report of each participant that was up in this step.
            fault_schedule: Says which sensors restart in this step.
        """
        flow = self._flow
        restarted = []
        if step and fault_schedule and fault_schedule.faults:
            restarted = [n for n in self._names if fault_schedule.started_in(n, step) == step]
        flow.restart(step, restarted)
        known_before = flow.known.copy()
        flow.advance(step, reports)
        self._remember(step, readings)
        estimates = {}
        for place in self._buffers:
            had = known_before[place]
            has = flow.known[place]
            learns_forgotten = self._oldest and ((has > had) & (had + 1 < self._oldest)).any()
            if place in restarted or learns_forgotten:
                had = flow.nothing()
                self._buffers[place] = self._new_buffer(had, has)
            buffer = self._buffers[place]
            for index in np.flatnonzero(has > had):
                name = flow.sources[index][0]
                for k in range(max(had[index] + 1, self._oldest), has[index] + 1):
                    if name in self._readings[k]:
                        buffer.add(k, name, self._readings[k][name])
            # A step whose readings are all here will not change again.
            buffer.length = min(self._memory, step + 1 - int(has.min()))
            estimates[place] = self._model.of_plant(buffer.close(step))
        return estimates

    def _remember(self, step: int, readings: Mapping[str, Vector]) -> None:
        self._readings[step] = readings
        if len(self._readings) > self._memory:
            leaving = self._readings.pop(self._oldest)
            self._forgotten = self._model.filter(self._oldest, self._forgotten, leaving)
            self._oldest += 1

    def _new_buffer(self, nothing: Knowledge, has: Knowledge) -> Buffer[Estimate, Vector]:
        """Make an empty buffer that starts at the oldest step that is kept.

        A place that knows any reading from before that step is given all of them. The result can
        then be too good, but it is still a bound.
        """
        model = self._model
        knows_forgotten = ((has > nothing) & (nothing + 1 < self._oldest)).any()
        start = self._forgotten if knows_forgotten else state_before(model, self._oldest)

        def advance(step: int, previous: Estimate | None, readings: dict[str, Vector]) -> Estimate:
            return model.filter(step, start if previous is None else previous, readings)

        return Buffer(advance, self._memory, first=self._oldest)
