"""The covariances of a filter with no packet loss, which any node can compute for itself."""

import numpy as np

from estimation import kalman
from estimation.factored import LARGEST_RATIO, carried_root, has_settled
from estimation.gaussian import Estimate, Observation, solve_in_range
from estimation.linalg import Matrix, Vector
from estimation.setting import Setting
from estimation.traits import NOT_STEADY

_SETTLED = 1e-13  # the change in a step, relative to the standard deviations


class Schedule:
    """P(k|k−1) and P(k|k) of the filter on some sensors, or on all. Share it by `Setting.once`."""

    settled: bool  # whether they have stopped changing
    _posterior: Estimate | None

    def __init__(self, setting: Setting, *names: str) -> None:
        self._model = setting.model
        self._names = names
        self._constant = not self._model.traits & NOT_STEADY
        self._last_start = max(sensor.start for sensor in self._model.sensors.values())
        self._rewind()

    def at(self, step: int) -> tuple[Matrix, Matrix]:
        """Return P(k|k−1) and P(k|k) for k = `step`."""
        model = self._model
        if step < self._step:
            self._rewind()
        while self._step < step and not self.settled:
            self._step += 1
            before = self._posterior
            prior = model.plant.prior(self._step, before)
            readings = model.scheduled(self._step, self._names)
            observation = model.observation(self._step, readings)
            P = kalman.update(prior, observation).P
            self._H = H = observation.H
            diffuse = np.vdot(H @ prior.P, H) > LARGEST_RATIO
            self._delicate = diffuse or carried_root(P) is not None
            self._prior = prior.P
            self._posterior = Estimate(model.plant.x0, P)
            if self._constant and before is not None and self._step > self._last_start:
                self.settled = has_settled(P, before.P, _SETTLED)
        assert self._posterior is not None
        return self._prior, self._posterior.P

    def correction(self, step: int, eta: Vector) -> Vector:
        """Return P(k|k) η for k = `step`, where η is a sum of terms C_i' R_i⁻¹ (y_i − C_i x)."""
        prior, posterior = self.at(step)
        if not self._delicate:
            return posterior @ eta
        # P is huge in the directions that no sensor sees, and would magnify the round-off in η.
        innovations = Observation(solve_in_range(self._H, eta), self._H)
        return kalman.update(Estimate(np.zeros_like(eta), prior), innovations).x

    def _rewind(self) -> None:
        self._step = -1
        self.settled = False
        self._posterior = None
