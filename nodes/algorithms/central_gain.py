"""Consensus with the central filter's covariances (Antoniazzi and Bortolomiol, III and VII).

Both filters multiply their own reading by N, and rely on the average to undo that. With few rounds
it does not, and they have a steady bias that grows with the size of the state.
"""

from estimation import Setting, Trait, Vector
from estimation.schedule import Schedule
from estimation.traits import NOT_ADDITIVE
from nodes.averaging import Averaging


class VectorConsensus(Averaging[Vector]):
    """Averages s_i alone, with the central covariance. Needs many rounds."""

    refuses = NOT_ADDITIVE | Trait.GAPS

    def __init__(self, setting: Setting, name: str, *, weights: str | None = None) -> None:
        super().__init__(setting, name, weights=weights)
        self.central = setting.once(Schedule)
        self.x: Vector | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        model = self.setting.model
        self.step = step
        self.prior = self.plant.mean(step, self.x)
        H = model.observation(step, model.scheduled(step)).H
        self.expected = H.T @ (H @ self.prior)  # S x
        self.value = self.count * self.sensor.information(step, reading).eta

    def estimate(self) -> Vector:
        self.x = self._corrected()
        return self.x

    def _corrected(self) -> Vector:
        # P Y x + P s, written as x + P (s − S x) so that no prior is inverted.
        return self.prior + self.central.correction(self.step, self.value - self.expected)


class EstimateConsensus(VectorConsensus):
    """Averages P Y x_i + N P s_i, with the central P and Y. Needs many rounds."""

    def sense(self, step: int, reading: Vector | None) -> None:
        super().sense(step, reading)
        self.value = self._corrected()

    def estimate(self) -> Vector:
        self.x = self.value
        return self.x
