"""The filter to beat: no communication at all."""

from estimation import Estimate, Vector, update
from nodes.algorithm import Algorithm


class Local(Algorithm[None]):
    """A Kalman filter on the sensor's own readings."""

    posterior: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        prior = self.plant.prior(step, self.posterior)
        self.posterior = update(prior, self.sensor.observation(step, reading, prior.x))

    def estimate(self) -> Estimate:
        assert self.posterior is not None
        return self.posterior
