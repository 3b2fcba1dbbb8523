"""The reference: a Kalman filter that gets every reading at once."""

from collections import deque

import numpy as np

from estimation import Estimate, Matrix, Model, Vector
from estimation.linalg import compact, solve_definite
from estimation.model import Readings
from estimation.traits import NOT_STEADY, Trait

_SETTLED = 1e-13  # the covariance's change in a step, relative to its deviations
_LOOK_EVERY = 8  # steps
_LARGE = 100  # states
_MOST_BYTES_AHEAD = 200_000_000


class CentralFilter:
    """With a gain that is known already, a step costs no product of two matrices.

    That is so once the covariance has settled, and for a large plant in the steps before too.
    """

    def __init__(self, model: Model, steps: int) -> None:
        self._model, plant = model, model.plant
        self._x, self._P, self._settled = plant.x0, plant.P0, False
        self._gains: deque[tuple[Matrix, Vector]] = deque()  # and variances, from the next step on
        odd = model.traits & (NOT_STEADY | Trait.CORRELATED | Trait.RANDOM)
        self._constant = not odd and not any(sensor.start for sensor in model.sensors.values())
        self._A, self._C = compact(plant.A), compact(model.C)
        if self._constant and plant.states >= _LARGE:
            most = _MOST_BYTES_AHEAD // model.C.nbytes
            for step in range(min(steps or most, most)):
                if not self._settled:
                    self._filter(step, model.scheduled(step))
                    self._gains.append(self._gain())

    def advance(self, step: int, readings: Readings) -> tuple[Vector, Vector]:
        """x(k|k) and its variances."""
        plant = self._model.plant
        if not self._gains:
            self._filter(step, readings)
            if self._settled:
                self._gains.append(self._gain())
            return self._x[: plant.states], self._P.diagonal()[: plant.states]
        last = self._settled and len(self._gains) == 1
        K, variances = self._gains[0] if last else self._gains.popleft()
        x = self._A @ self._x + plant.B @ plant.input(step - 1) if step else plant.x0
        self._x = x + K @ (np.concatenate(list(readings.values())) - self._C @ x)
        return self._x, variances

    def _filter(self, step: int, readings: Readings) -> None:
        before = Estimate(self._x, self._P) if step else None
        self._x, self._P = self._model.filter(step, before, readings)
        if before and self._constant and step % _LOOK_EVERY == 0:
            deviations = np.sqrt(self._P.diagonal())
            change = np.abs(self._P - before.P)
            self._settled = bool((change <= _SETTLED * np.outer(deviations, deviations)).all())

    def _gain(self) -> tuple[Matrix, Vector]:
        """K = P C' R⁻¹"""
        return solve_definite(self._model.R, self._C @ self._P).T, self._P.diagonal().copy()
