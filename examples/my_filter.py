"""A distributed filter in one file: launch ring --algorithm examples/my_filter.py:Diffusion"""

from estimation import Estimate, Setting, Vector, update
from netem import Inbox
from nodes import Algorithm


class Diffusion(Algorithm[Vector]):
    """A Kalman update on its own reading, then a step towards the neighbours' estimates."""

    def __init__(self, setting: Setting, name: str, *, trust: float = 0.5) -> None:
        super().__init__(setting, name)
        self.trust = trust
        self.posterior: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        prior = self.plant.prior(step, self.posterior)
        self.x, self.P = update(prior, self.sensor.observation(step, reading))

    def send(self, slot: int) -> Vector:
        return self.x

    def receive(self, inbox: Inbox[Vector]) -> None:
        if heard := list(inbox.current.values()):
            self.x = self.x + self.trust * (sum(heard) / len(heard) - self.x)

    def estimate(self) -> Estimate:
        self.posterior = Estimate(self.x, self.P)
        return self.posterior
