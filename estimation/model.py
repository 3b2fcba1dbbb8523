"""The plant and its sensors: x(k+1) = A x + w and y_i = C_i x + v_i."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimation import kalman
from estimation.errors import ModelError
from estimation.gaussian import Estimate, Information, Observation
from estimation.linalg import Vector, whitener
from estimation.shapes import as_covariance, as_matrix, as_vector, describe

Readings: TypeAlias = Mapping[str, Vector]  # one step's, by sensor; NaN marks a missing component


class Plant:
    """x(k+1) = A x(k) + w(k), with cov(w) = Q. x(0) has mean x0 and covariance P0."""

    def __init__(
        self, A: ArrayLike, Q: ArrayLike, x0: ArrayLike | None = None, P0: ArrayLike = 1.0
    ) -> None:
        self.A = as_matrix("A", A)
        self.states = n = len(self.A)
        if self.A.shape != (n, n):
            raise ModelError(f"A is {describe(self.A)}. It must be square: a row for each state.")
        why = f"the plant has {n} state{'s' * (n != 1)}"
        self.Q = as_covariance("Q", Q, n, why)
        self.x0 = np.zeros(n) if x0 is None else as_vector("x0", x0, n, why)
        self.P0 = as_covariance("P0", P0, n, why)

    def prior(self, step: int, previous: Estimate | None) -> Estimate:
        """x(k|k−1) for k = `step`, from x(k−1|k−1). Step 0 has no previous estimate: pass None."""
        if previous is None:
            return Estimate(self.x0, self.P0)
        return kalman.predict(previous, self.A, self.Q)


class Sensor:
    """y(k) = C x(k) + v(k), with cov(v) = R, read at steps start, start + every, …"""

    def __init__(self, C: ArrayLike, R: ArrayLike, *, every: int = 1, start: int = 0) -> None:
        self.C = as_matrix("C", C)
        self.outputs = p = len(self.C)
        self.R = as_covariance("R", R, p, f"C has {p} row{'s' * (p != 1)}", definite=True)
        if every < 1 or start < 0:
            raise ModelError("every must be at least 1, and start at least 0.")
        self.every, self.start = every, start
        self._whitener = whitener(self.R)
        self._H = self._whitener @ self.C

    def samples_at(self, step: int) -> bool:
        return step >= self.start and (step - self.start) % self.every == 0

    def observation(self, step: int, reading: Vector | None) -> Observation:
        """The reading of `step` scaled to unit noise, without the components that are NaN."""
        if reading is None:
            return Observation.nothing(self.C.shape[1])
        if reading.shape != (self.outputs,):
            raise ModelError(f"the reading is {describe(reading)}, not a list of {self.outputs}.")
        present = np.isfinite(reading)
        if present.all():
            return Observation(self._whitener.dot(reading), self._H)
        if not present.any():
            return Observation.nothing(self.C.shape[1])
        W = whitener(self.R[np.ix_(present, present)])
        return Observation(W @ reading[present], W @ self.C[present])

    def information(self, step: int, reading: Vector | None) -> Information:
        """The reading's information pair (s, S), which is zero if there is no reading."""
        return self.observation(step, reading).information()


class Model:
    """A plant and the sensors that watch it, by id."""

    def __init__(self, plant: Plant, sensors: Mapping[str, Sensor]) -> None:
        for index, sensor in enumerate(sensors.values()):
            if sensor.C.shape[1] != plant.states:
                raise ModelError(
                    f"sensors[{index}].C is {describe(sensor.C)}, but the plant has "
                    f"{plant.states} state{'s' * (plant.states != 1)}. Give it a column for each."
                )
        self.plant = plant
        self.sensors = dict(sensors)
        self._rank = {name: index for index, name in enumerate(sensors)}

    def observation(self, step: int, readings: Readings) -> Observation:
        """The readings stacked in the sensors' order, so that order of arrival changes no bit."""
        names = sorted(readings, key=self._rank.__getitem__)
        parts = [self.sensors[name].observation(step, readings[name]) for name in names]
        if len(parts) <= 1:
            return parts[0] if parts else Observation.nothing(self.plant.states)
        return Observation(
            np.concatenate([part.z for part in parts]), np.concatenate([part.H for part in parts])
        )

    def filter(self, step: int, previous: Estimate | None, readings: Readings) -> Estimate:
        """One step of the Kalman filter: x(k|k) from x(k−1|k−1), which is None at step 0."""
        return kalman.update(self.plant.prior(step, previous), self.observation(step, readings))
