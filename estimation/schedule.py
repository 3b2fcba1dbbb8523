"""The covariances of a filter with no packet loss, which any node can compute for itself."""

import numpy as np

from estimation import kalman
from estimation.gaussian import Estimate
from estimation.linalg import Matrix
from estimation.setting import Setting
from estimation.traits import NOT_STEADY

_SETTLED = 1e-14  # relative change in a step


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
            P = kalman.update(prior, model.observation(self._step, readings)).P
            self._prior = prior.P
            self._posterior = Estimate(model.plant.x0, P)
            if self._constant and before is not None and self._step > self._last_start:
                self.settled = bool(np.abs(P - before.P).max() <= _SETTLED * np.abs(P).max())
        assert self._posterior is not None
        return self._prior, self._posterior.P

    def _rewind(self) -> None:
        self._step = -1
        self.settled = False
        self._posterior = None
