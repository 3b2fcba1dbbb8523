"""The reference: a Kalman filter that gets every reading at once."""

from collections import deque
from typing import NamedTuple

import numpy as np

from estimation import Estimate, Matrix, Model, Vector
from estimation.factored import LARGEST_RATIO, carried_root, has_settled
from estimation.linalg import compact, solve_definite
from estimation.model import Readings
from estimation.precision import prior_to_noise
from estimation.traits import NOT_STEADY, Trait

_STEADY_CHANGE = 1e-13  # of the covariance in a step, relative to its standard deviations
_CHECK_EVERY = 8  # steps
_LARGE = 100  # states
_MOST_BYTES_AHEAD = 200_000_000


class CentralEstimate(NamedTuple):
    x: Vector
    variances: Vector


class _Gain(NamedTuple):
    K: Matrix
    variances: Vector  # of the estimate after the update with K


class CentralFilter:
    """Filters with stored gains where it can, since a step then needs no product of two matrices.

    The gain is stored once the covariance is steady. For a large plant, the gains of the steps
    before that are computed ahead of the run.

    Args:
        model: The plant and its sensors.
        steps: The length of the run, or 0 if it has no end.
    """

    def __init__(self, model: Model, steps: int) -> None:
        plant = model.plant
        self._model = model
        self._A = compact(plant.A)
        self._C = compact(model.C)
        self._x = plant.x0
        self._P = plant.P0
        self._steady = False
        self._gains: deque[_Gain] = deque()  # from the next step on
        irregular = model.traits & (NOT_STEADY | Trait.CORRELATED | Trait.RANDOM)
        starts_late = any(sensor.start for sensor in model.sensors.values())
        self._time_invariant = not irregular and not starts_late
        # The gains that follow a diffuse prior are not accurate enough to be stored.
        large = self._time_invariant and plant.states >= _LARGE
        if large and prior_to_noise(model) <= LARGEST_RATIO:
            self._compute_gains_ahead(steps)

    def advance(self, step: int, readings: Readings) -> CentralEstimate:
        """Take in the readings of the next step, and return x(k|k) with its variances."""
        plant = self._model.plant
        if not self._gains:
            self._filter(step, readings)
            if self._steady:
                self._gains.append(self._gain())
            return CentralEstimate(self._x[: plant.states], self._P.diagonal()[: plant.states])
        is_steady_gain = self._steady and len(self._gains) == 1
        K, variances = self._gains[0] if is_steady_gain else self._gains.popleft()
        x = self._A @ self._x + plant.B @ plant.input(step - 1) if step else plant.x0
        y = np.concatenate(list(readings.values()))
        self._x = x + K @ (y - self._C @ x)
        return CentralEstimate(self._x, variances)

    def _compute_gains_ahead(self, steps: int) -> None:
        affordable = _MOST_BYTES_AHEAD // self._model.C.nbytes
        for step in range(min(steps or affordable, affordable)):
            if self._steady or carried_root(self._P) is not None:
                break
            self._filter(step, self._model.scheduled(step))
            self._gains.append(self._gain())

    def _filter(self, step: int, readings: Readings) -> None:
        before = Estimate(self._x, self._P) if step else None
        self._x, self._P = self._model.filter(step, before, readings)
        if before and self._time_invariant and step % _CHECK_EVERY == 0:
            self._steady = has_settled(self._P, before.P, _STEADY_CHANGE)

    def _gain(self) -> _Gain:
        # K = P C' R⁻¹
        K = solve_definite(self._model.R, self._C @ self._P).T
        return _Gain(K, self._P.diagonal().copy())
