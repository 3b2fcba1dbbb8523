"""A random model as an ordinary one, in the longer state ξ = (x, η(k−1), η(k)).

The difference between a random matrix and its mean, times x, is white noise whose covariance
follows from E[x x']. So the Kalman filter of ξ is the best linear filter. It is equivalent to
Theorem 1 of Caballero-Águila et al.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from estimation.errors import ModelError
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, Vector, symmetric, whitener
from estimation.plant import Plant
from estimation.random_parts import RandomPlant, RandomSensor
from estimation.sensor import Sensor

_KEPT_BYTES = 100_000_000  # of past steps' matrices, which a buffer needs when it filters again


class Step(NamedTuple):
    """y = H ξ + white noise R, and then ξ ← F ξ + drift + white noise Q."""

    H: Matrix
    R: Matrix
    F: Matrix
    drift: Vector
    Q: Matrix
    unconditional: Estimate  # ξ's mean and covariance before any reading


class Lifted:
    """The model of ξ at each step. If no plant or sensor is random, ξ is x."""

    def __init__(
        self, plant: Plant, sensors: Mapping[str, Sensor], R_at: Callable[[int], Matrix]
    ) -> None:
        self._plant = plant
        self._sensors = list(sensors.values())
        self._R_at = R_at
        tables = [getattr(plant, "w", {}), *(getattr(sensor, "v", {}) for sensor in self._sensors)]
        widths = {matrix.shape[1] for table in tables for matrix in table.values()}
        if len(widths) > 1:
            raise ModelError(
                f"w and v have {' and '.join(map(str, sorted(widths)))} columns in different "
                f"places. "
                "Give each a column for every component of the common noise."
            )
        self.common = r = max(widths, default=0)  # the size of η
        self.start = Estimate(np.pad(plant.x0, (0, 2 * r)), block_diag(plant.P0, np.eye(2 * r)))
        self._steps: dict[int, Step] = {}
        step_bytes = 3 * 8 * (len(self.start.x) + len(R_at(0))) ** 2
        self._kept = max(2, min(12_000, _KEPT_BYTES // step_bytes))

    def loading(self, table: Mapping[str, Matrix], key: str, rows: int) -> Matrix:
        return table.get(key, np.zeros((rows, self.common)))

    def at(self, step: int) -> Step:
        steps = self._steps
        if steps and step < next(iter(steps)):
            steps.clear()
        while step not in steps:
            k = next(reversed(steps), -1) + 1
            unconditional = _predict(steps[k - 1], steps[k - 1].unconditional) if k else self.start
            steps[k] = self._step(k, unconditional)
            steps.pop(k - self._kept, None)
        return steps[step]

    def filter(self, step: int, previous: Estimate | None, y: Vector) -> Estimate:
        """One step, given all sensors' readings stacked, with NaN where there is none."""
        if previous is None:
            x, P = self.at(step).unconditional
        else:
            x, P = _predict(self.at(step - 1), previous)
        H, R, *_ = self.at(step)
        K = gain(P, H, R, np.isfinite(y))
        F = np.eye(len(x)) - K @ H
        return Estimate(x + K @ np.nan_to_num(y - H @ x), symmetric(F @ P @ F.T + K @ R @ K.T))

    def _step(self, k: int, unconditional: Estimate) -> Step:
        plant = self._plant
        n = plant.states
        r = self.common
        # D = E[x x']
        D = unconditional.P[:n, :n] + np.outer(unconditional.x[:n], unconditional.x[:n])
        sensing = [self._sensing(sensor, k, D) for sensor in self._sensors]
        rows, added_noises = zip(*sensing, strict=True)
        w = plant.w if isinstance(plant, RandomPlant) else {}
        F = np.zeros((n + 2 * r,) * 2)
        F[:n, :n] = plant.A_at(k)
        F[:n, n + r :] = self.loading(w, "now", n)
        F[n : n + r, n + r :] = np.eye(r)
        fresh = np.vstack([self.loading(w, "next", n), np.zeros((r, r)), np.eye(r)])  # η(k+1)
        Q = fresh @ fresh.T
        Q[:n, :n] += plant.Q_at(k) + sum(M @ D @ M.T for M in getattr(plant, "A_noise", ()))
        drift = np.pad(plant.B_at(k) @ plant.input(k), (0, 2 * r))
        R = self._R_at(k) + block_diag(*added_noises)
        return Step(H=np.vstack(rows), R=R, F=F, drift=drift, Q=Q, unconditional=unconditional)

    def _sensing(self, sensor: Sensor, k: int, D: Matrix) -> tuple[Matrix, Matrix]:
        """A sensor's rows of H, and the covariance that its random matrix adds to its noise."""
        C = sensor.C_at(k)
        p = sensor.outputs
        if not isinstance(sensor, RandomSensor):
            return np.pad(C, ((0, 0), (0, 2 * self.common))), np.zeros((p, p))
        mean, variance = sensor.gain.mean, sensor.gain.variance
        from_C_noise = sum(M @ D @ M.T for M in sensor.C_noise)
        added_noise = variance * C @ D @ C.T + (mean**2 + variance) * from_C_noise
        loadings = (self.loading(sensor.v, key, p) for key in ("previous", "now"))
        return np.hstack([mean * C, *loadings]), added_noise


def gain(P: Matrix, H: Matrix, R: Matrix, present: "np.typing.NDArray[np.bool_]") -> Matrix:
    """Return the Kalman gain, with zero columns for absent rows. H P H' + R may be singular."""
    K = np.zeros(H.T.shape)
    if present.any():
        W = whitener(symmetric(H[present] @ P @ H[present].T + R[np.ix_(present, present)]))
        K[:, present] = P @ (W @ H[present]).T @ W
    return K


def _predict(step: Step, estimate: Estimate) -> Estimate:
    F = step.F
    return Estimate(F @ estimate.x + step.drift, symmetric(F @ estimate.P @ F.T + step.Q))
