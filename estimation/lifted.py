"""A random model as an ordinary one, in the longer state ξ = (x, η(k−1), η(k)).

A random matrix less its mean, times x, is white noise whose covariance follows from E[x x']. So the
Kalman filter of ξ is the best linear filter: Theorem 1 of Caballero-Águila et al., in fewer lines.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from estimation.errors import ModelError
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, Vector, symmetric, whitener
from estimation.plant import Plant
from estimation.random_parts import RandomPlant, RandomSensor
from estimation.sensor import Sensor

_KEPT_BYTES = 100_000_000  # of past steps' matrices, for buffers to go back to


class Step(NamedTuple):
    """y = H ξ + white noise R, and then ξ ← F ξ + drift + white noise Q."""

    H: Matrix
    R: Matrix
    F: Matrix
    drift: Vector
    Q: Matrix
    unconditional: Estimate  # ξ's mean and covariance before any reading


class Lifted:
    """It takes ordinary plants and sensors too. With nothing random, ξ is x."""

    def __init__(self, plant: Plant, sensors: Mapping[str, Sensor], R: Matrix) -> None:
        self._plant, self._sensors, self._R = plant, list(sensors.values()), R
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
        self._kept = max(2, min(12_000, _KEPT_BYTES // (8 * (len(self.start.x) + len(R)) ** 2 * 3)))

    def loading(self, table: Mapping[str, Matrix], key: str, rows: int) -> Matrix:
        return table.get(key, np.zeros((rows, self.common)))

    def at(self, step: int) -> Step:
        steps = self._steps
        if steps and step < next(iter(steps)):
            steps.clear()
        while step not in steps:
            k = next(reversed(steps), -1) + 1
            steps[k] = self._step(
                k, _predict(steps[k - 1], steps[k - 1].unconditional) if k else self.start
            )
            steps.pop(k - self._kept, None)
        return steps[step]

    def filter(self, step: int, previous: Estimate | None, y: Vector) -> Estimate:
        """One step, given all sensors' readings stacked, with NaN where there is none."""
        x, P = (
            self.at(step).unconditional
            if previous is None
            else _predict(self.at(step - 1), previous)
        )
        H, R, *_ = self.at(step)
        K = gain(P, H, R, np.isfinite(y))
        F = np.eye(len(x)) - K @ H
        return Estimate(x + K @ np.nan_to_num(y - H @ x), symmetric(F @ P @ F.T + K @ R @ K.T))

    def _step(self, k: int, unconditional: Estimate) -> Step:
        plant, n, r = self._plant, self._plant.states, self.common
        D = unconditional.P[:n, :n] + np.outer(unconditional.x[:n], unconditional.x[:n])
        rows, spreads = zip(*(self._sensing(sensor, k, D) for sensor in self._sensors), strict=True)
        w = plant.w if isinstance(plant, RandomPlant) else {}
        F = np.zeros((n + 2 * r,) * 2)
        F[:n, :n], F[:n, n + r :], F[n : n + r, n + r :] = (
            plant.A_at(k),
            self.loading(w, "now", n),
            np.eye(r),
        )
        fresh = np.vstack([self.loading(w, "next", n), np.zeros((r, r)), np.eye(r)])  # η(k+1)
        Q = fresh @ fresh.T
        Q[:n, :n] += plant.Q + sum(M @ D @ M.T for M in getattr(plant, "A_noise", ()))
        drift = np.pad(plant.B @ plant.input(k), (0, 2 * r))
        return Step(np.vstack(rows), self._R + block_diag(*spreads), F, drift, Q, unconditional)

    def _sensing(self, sensor: Sensor, k: int, D: Matrix) -> tuple[Matrix, Matrix]:
        """A sensor's rows of H, and the covariance that its random matrix adds to its noise."""
        C, p = sensor.C_at(k), sensor.outputs
        if not isinstance(sensor, RandomSensor):
            return np.pad(C, ((0, 0), (0, 2 * self.common))), np.zeros((p, p))
        mean, variance = sensor.gain.mean, sensor.gain.variance
        spread = variance * C @ D @ C.T + (mean**2 + variance) * sum(
            M @ D @ M.T for M in sensor.C_noise
        )
        loadings = (self.loading(sensor.v, key, p) for key in ("previous", "now"))
        return np.hstack([mean * C, *loadings]), spread


def gain(P: Matrix, H: Matrix, R: Matrix, present: "np.typing.NDArray[np.bool_]") -> Matrix:
    """The Kalman gain, zero for rows that are absent. The innovation may be singular."""
    K = np.zeros(H.T.shape)
    if present.any():
        W = whitener(symmetric(H[present] @ P @ H[present].T + R[np.ix_(present, present)]))
        K[:, present] = P @ (W @ H[present]).T @ W
    return K


def _predict(step: Step, estimate: Estimate) -> Estimate:
    F = step.F
    return Estimate(F @ estimate.x + step.drift, symmetric(F @ estimate.P @ F.T + step.Q))
