"""Consensus on the readings' information pairs (after Morbidi's lecture notes, option 2)."""

import numpy as np

from estimation import Estimate, Information, ModelError, Setting, Trait, Vector, add_information
from nodes.averaging import Averaging


class MeasurementConsensus(Averaging[Information]):
    """Averages the readings' pairs, and adds N times the result."""

    refuses = Trait.CORRELATED | Trait.RANDOM
    posterior: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        self.prior = self.plant.prior(step, self.posterior)
        self.value = self.sensor.information(step, reading, self.prior.x)

    def estimate(self) -> Estimate:
        self.posterior = add_information(self.prior, self.value * self.count)
        return self.posterior


class DynamicConsensus(MeasurementConsensus):
    """Averages the readings' pairs, starting from the last step's average.

    Each step starts from z(k) = u(k) + μ (z̄(k−1) − u(k−1)), where u is the sensor's own pair, z̄ is
    the result of averaging, and μ is `memory`. With μ < 1 the error from a lost packet decays.
    """

    def __init__(
        self, setting: Setting, name: str, *, memory: float = 0.5, weights: str | None = None
    ) -> None:
        super().__init__(setting, name, weights=weights)
        if not 0 <= memory < 1:
            raise ModelError("memory must be from 0 to under 1: at 1 no loss would be forgotten.")
        self.memory = memory
        self._last: tuple[Information, Information] | None = None  # its own pair, and the average

    def sense(self, step: int, reading: Vector | None) -> None:
        super().sense(step, reading)
        self._own = self.value
        # The usual estimator has a memory of 1, and then each lost packet shifts the network's sum
        # for ever. If S has changed, subtracting the old one could leave a matrix that is not
        # positive semidefinite, so the node starts again from its own pair.
        if self._last and np.array_equal(self._last[0].Y, self._own.Y):
            own, average = self._last
            self.value = self._own - own * self.memory + average * self.memory

    def estimate(self) -> Estimate:
        self._last = self._own, self.value
        return super().estimate()
