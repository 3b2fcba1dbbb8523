"""Filters that correct by their own reading alone, and send only a state."""

import numpy as np

from estimation import Estimate, Matrix, ModelError, Prediction, Setting, Trait, Vector, update
from estimation.design import network
from estimation.design.constant import central
from estimation.design.solvers import kalman_gain
from estimation.schedule import Schedule
from estimation.traits import NOT_ADDITIVE, NOT_LINEAR
from nodes.averaging import Averaging


class KalmanConsensus(Averaging[Vector]):
    """A local update, and a pull towards the neighbours' priors.

    `gain`, from 0 to 1, is the fraction of the way that the prior moves towards the average.
    """

    refuses = Trait.RANDOM
    needs_mean = False

    def __init__(
        self, setting: Setting, name: str, *, gain: float = 1.0, weights: str | None = None
    ) -> None:
        super().__init__(setting, name, weights=weights)
        if not 0 <= gain <= 1:
            raise ModelError("gain must be from 0, which is a filter on its own, to 1.")
        self.gain = gain
        self.posterior: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        self.prior = self.plant.prior(step, self.posterior)
        self.observation = self.sensor.observation(step, reading, self.prior.x)
        self.value = self.prior.x

    def estimate(self) -> Vector:
        # x + K (y − C x) + gain (I − K C) Σ w_j (x_j − x). P is that of a filter with no
        # neighbours, so it is not the covariance of this estimate and is not reported.
        x, P = self.prior
        self.posterior = update(Estimate(x + self.gain * (self.value - x), P), self.observation)
        return self.posterior.x


class ColumnGain(Averaging[Vector]):
    """Corrects by its columns of the central gain, then averages."""

    refuses = NOT_ADDITIVE
    needs_mean = False

    def __init__(self, setting: Setting, name: str, *, weights: str | None = None) -> None:
        super().__init__(setting, name, weights=weights)
        self.schedule = setting.once(Schedule, *self._gain_sensors())
        self.reachable = len(setting.graph.within(name, setting.rounds))  # m
        self.x: Vector | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        # x_i + m K_i (y_i − C_i x_i), where K_i = P(k|k) C_i' R_i⁻¹
        x = self.plant.mean(step, self.x)
        z, H = self.sensor.observation(step, reading)
        self.value = x + self.reachable * self.schedule.correction(step, H.T @ (z - H @ x))

    def estimate(self) -> Vector:
        self.x = self.value
        return self.x

    def predict(self) -> Prediction | None:
        setting = self.setting
        graph = setting.graph
        n = self.plant.states
        if not network.predictable(setting, n * self.count):
            return None
        gains = self._steady_gains()
        if not gains:
            return None
        rounds = np.linalg.matrix_power(setting.weight_matrix(self.rule), setting.rounds)
        return network.steady_error(
            setting,
            predict=np.kron(np.eye(self.count), self.plant.A),
            copies=np.tile(np.eye(n), (self.count, 1)),
            gains=[len(graph.within(name, setting.rounds)) * K for name, K in gains.items()],
            mix=np.kron(rounds, np.eye(n)),
            mse_weights=np.full(n * self.count, 1 / self.count),
        )

    def _gain_sensors(self) -> list[str]:
        """The sensors of the filter whose gain it uses. An empty list means all."""
        return []

    def _steady_gains(self) -> dict[str, Matrix]:
        model = self.setting.model
        K = kalman_gain(self.setting.once(central)[0], model.C, model.R)
        return {name: K[:, rows] for name, rows in model.rows.items()}


class OwnGain(ColumnGain):
    """Corrects by the gain that it would have alone, then averages."""

    refuses = NOT_LINEAR

    def _gain_sensors(self) -> list[str]:
        return [self.name]

    def _steady_gains(self) -> dict[str, Matrix]:
        names = self.setting.graph.names
        filters = {name: network.local_filter(self.setting, name) for name in names}
        if not all(filters.values()):
            return {}
        return {name: each[0] for name, each in filters.items() if each}
