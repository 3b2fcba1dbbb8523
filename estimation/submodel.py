"""A Kalman filter on the states near one sensor, whose size does not grow with the network."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from estimation import kalman
from estimation.buffer import Buffer
from estimation.decomposition import States, couplings
from estimation.gaussian import Estimate, Observation
from estimation.linalg import Vector, compact
from estimation.setting import SPARE_STEPS, Setting

_ENOUGH_STATES = 32  # Layers of driving states are added until there are this many.


class Submodel:
    """The buffered Kalman filter on some states of a constant linear plant, and on their drivers.

    If that takes in all the states that drive them, the filter is exact. Otherwise the outermost
    states follow the open-loop mean, and their deviation from it is modelled as a random walk.

    Args:
        setting: The model and the timing.
        wanted: The indices of the states to estimate.
        sources: The ids of the sensors whose readings it may be given.

    Attributes:
        states: The indices of the states that it estimates, in order.
    """

    def __init__(self, setting: Setting, wanted: States, sources: Iterable[str]) -> None:
        self._model = model = setting.model
        plant = model.plant
        drives = setting.once(couplings)
        inside = np.zeros(plant.states, bool)
        inside[wanted] = True
        for name in sources:
            inside |= model.sensors[name].C.any(axis=0)
        while True:
            added = drives[inside].any(axis=0) & ~inside
            inside |= added
            if not added.any() or inside.sum() >= _ENOUGH_STATES:
                break
        self.states = np.flatnonzero(inside)
        block = np.ix_(self.states, self.states)
        self._outermost = drives[np.ix_(inside, ~inside)].any(axis=1)
        self._A = np.where(self._outermost[:, None], np.eye(len(self.states)), plant.A[block])
        self._Q = plant.Q[block]
        self._B = plant.B[self.states]
        self._start = Estimate(plant.x0[self.states], plant.P0[block])
        self._whole_A = setting.once(_compact_dynamics) if self._outermost.any() else None
        self._mean = plant.x0  # of the whole state, with no readings
        self._drifts: dict[int, Vector] = {}  # by step, the known term of the prediction
        length = setting.link_delay + 1 + SPARE_STEPS
        self._buffer = Buffer(self._advance, length, first=setting.first_step)

    def add(self, step: int, source: str, reading: Vector) -> None:
        """Take in the reading of shape (p,) that sensor `source` took in `step`."""
        self._buffer.add(step, source, reading)

    def close(self, step: int) -> Estimate:
        """End a step, and return the estimate of `states`. Call it once for every step."""
        estimate = self._buffer.close(step)
        plant = self._model.plant
        u = plant.input(step)
        drift = self._B @ u
        if self._whole_A is not None:
            mean = self._whole_A @ self._mean + plant.B @ u
            drift = np.where(self._outermost, (mean - self._mean)[self.states], drift)
            self._mean = mean
        self._drifts[step + 1] = drift
        self._drifts.pop(step - self._buffer.length, None)
        return estimate

    def _advance(
        self, step: int, previous: Estimate | None, readings: Mapping[str, Vector]
    ) -> Estimate:
        prior = self._start
        if not len(self.states):
            return prior
        if previous is not None:
            prior = kalman.predict(previous, self._A, self._Q)
            prior = prior.with_mean(prior.x + self._drifts[step])
        z, H = self._model.observation(step, readings)
        return kalman.update(prior, Observation(z, H[:, self.states]))


def _compact_dynamics(setting: Setting) -> Any:
    return compact(setting.model.plant.A)
