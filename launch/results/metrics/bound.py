"""The best that any algorithm could have done with the packets that were delivered."""

from collections.abc import Mapping

from estimation import Buffer, Estimate, Setting, Vector
from estimation.setting import BASE, SPARE_STEPS
from launch.results.metrics.information_flow import InformationFlow
from launch.system.stepper import StepReport

LONGEST_MEMORY = 1000  # steps
_MOST_BYTES = 1_000_000_000  # of covariances, which shortens that memory on a large model


class Bound:
    """The conditional mean of the state, given all the readings that could have reached a place.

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

    def advance(
        self, step: int, readings: Mapping[str, Vector], reports: Mapping[str, StepReport]
    ) -> dict[str, Estimate]:
        """Take in the next step, and return the best estimate at each place."""
        known_before = self._flow.known.copy()
        self._flow.advance(step, reports)
        self._readings[step] = readings
        self._readings.pop(step - self._memory, None)
        estimates = {}
        for place, buffer in self._buffers.items():
            known = self._flow.known[place]
            for name, had, has in zip(self._names, known_before[place], known, strict=True):
                for k in range(max(had, step - self._memory) + 1, has + 1):
                    if name in self._readings[k]:
                        buffer.add(k, name, self._readings[k][name])
            # A step whose readings are all here will not change again.
            buffer.length = min(self._memory, step + 1 - int(known.min()))
            estimates[place] = self._model.of_plant(buffer.close(step))
        return estimates
