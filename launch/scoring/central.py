"""The reference: a Kalman filter that gets every reading at once."""

from typing import Any

import numpy as np

from estimation import Estimate, Model, Vector
from estimation.linalg import compact, solve_definite
from estimation.model import Readings
from estimation.traits import NOT_STEADY, Trait

_SETTLED = 1e-13  # the covariance's change in a step, relative to its deviations
_LOOK_EVERY = 8  # steps


class Central:
    """Once its covariance has settled, a step costs no product of two matrices."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._state: Estimate | None = None
        self._may_settle = not model.traits & (NOT_STEADY | Trait.CORRELATED | Trait.RANDOM)
        self._steady: tuple[Any, ...] | None = None  # A, C and the gain

    def advance(self, step: int, readings: Readings) -> Estimate:
        model, before = self._model, self._state
        if self._steady and before:
            A, C, K = self._steady
            x: Vector = A @ before.x + model.plant.B @ model.plant.input(step - 1)
            y = np.concatenate(list(readings.values()))
            self._state = Estimate(x + K @ (y - C @ x), before.P)
            return self._state
        self._state = now = model.filter(step, before, readings)
        if (
            before
            and self._may_settle
            and step % _LOOK_EVERY == 0
            and len(readings) == len(model.sensors)
        ):
            deviations = np.sqrt(now.P.diagonal())
            if (np.abs(now.P - before.P) <= _SETTLED * np.outer(deviations, deviations)).all():
                gain = solve_definite(model.R, model.C @ now.P).T  # K = P C' R⁻¹
                self._steady = compact(model.plant.A), compact(model.C), gain
        return model.of_plant(now)
