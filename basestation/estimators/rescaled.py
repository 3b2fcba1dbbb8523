"""A Kalman filter that learns from its innovations how large each sensor's noise really is."""

from typing import NamedTuple

import numpy as np

from basestation.estimator import Estimator
from basestation.estimators.kalman import buffer_length
from estimation import Buffer, Estimate, ModelError, Setting, Trait, Vector
from estimation.model import Readings
from netem import Inbox

_MODEL_WEIGHT = 3  # The model's own variance counts as this many readings at the start.
_SMALLEST_SCALE = 1e-6  # A stuck sensor has innovations of zero.


class _State(NamedTuple):
    filtered: Estimate  # with the model's own variances
    scales: Vector  # for each component of the readings, its recent mean NIS
    counts: Vector  # the number of readings in that mean


class KalmanRescaled(Estimator[Vector]):
    """As kalman, with each sensor's variance rescaled online to fit its innovations.

    A sensor's scale is the mean of its normalised innovation squared (NIS) over about the last
    `memory` readings that arrived. Each state's variance is multiplied by the scale of the sensors
    that measure it. The estimate itself is that of `kalman`, and `buffer` is the same option.
    """

    refuses = Trait.NONLINEAR | Trait.RANDOM

    def __init__(self, setting: Setting, *, memory: int = 100, buffer: int | None = None) -> None:
        super().__init__(setting)
        if memory < 2:
            raise ModelError("memory must be at least 2 readings.")
        self._memory = memory
        self._buffer: Buffer[_State, Vector] = Buffer(
            self._filter, buffer_length(setting, buffer), first=setting.first_step
        )
        # A state takes the mean scale of the readings that measure it, or else of all readings.
        measures = self.model.C.T != 0
        measures[~measures.any(axis=1)] = True
        self._weights = measures / measures.sum(axis=1, keepdims=True)

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Estimate:
        for message in inbox:
            self._buffer.add(message.step, message.sender, message.content)
        state = self._buffer.close(step)
        # P ← D P D keeps the correlations, and keeps P positive semidefinite.
        D = np.sqrt(self._weights @ np.maximum(state.scales, _SMALLEST_SCALE))
        return Estimate(state.filtered.x, state.filtered.P * np.outer(D, D))

    def _filter(self, step: int, previous: _State | None, readings: Readings) -> _State:
        model = self.model
        before = previous.filtered if previous else None
        scales = previous.scales if previous else np.ones(model.outputs)
        counts = previous.counts if previous else np.full(model.outputs, float(_MODEL_WEIGHT))
        squares = self._normalised_squares(step, model.plant.prior(step, before), readings)
        arrived = np.isfinite(squares)
        counts = np.minimum(counts + arrived, self._memory)
        scales = np.where(arrived, scales + (squares - scales) / counts, scales)
        return _State(model.filter(step, before, readings), scales, counts)

    def _normalised_squares(self, step: int, prior: Estimate, readings: Readings) -> Vector:
        """Each squared innovation divided by its variance, or NaN where there is no reading."""
        model = self.model
        y = model.stacked({})
        C = model.C.copy()
        for name, reading in readings.items():
            rows = model.rows[name]
            y[rows], C[rows] = model.sensors[name].linear(step, reading, prior.x)
        variances = ((C @ prior.P) * C).sum(axis=1) + model.R_at(step).diagonal()
        return np.asarray((y - C @ prior.x) ** 2 / variances)
