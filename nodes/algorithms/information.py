"""Consensus on posterior information pairs (Battistelli and Chisci; Kamal et al.)."""

from typing import Any

from estimation import Estimate, Information, Setting, Trait, Vector, Weights
from estimation.analysis import require_invertible_priors
from netem import Inbox
from nodes.algorithm import Algorithm


class InformationConsensus(Algorithm[Information]):
    """Averages posterior information. Cautious under any loss."""

    refuses = Trait.CORRELATED | Trait.RANDOM
    needs_timely = True

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        setting.once(require_invertible_priors)
        self.weights = Weights.metropolis(setting.graph, name)
        self.boost = 1  # how many times its own reading a node counts
        self.posterior: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        # (Y + boost S_i, η + boost s_i)
        prior = self.plant.prior(step, self.posterior)
        news = self.sensor.information(step, reading, prior.x)
        self.pair = Information.of(prior) + news * self.boost

    def send(self, slot: int) -> Information:
        return self.pair

    def parse(self, sender: str, content: Any) -> Information:
        return Information.parse(content, self.plant.states)

    def receive(self, inbox: Inbox[Information]) -> None:
        # A pair from an earlier slot is of another round of averaging, and counts as lost.
        self.pair = self.weights.average(self.pair, inbox.current)

    def estimate(self) -> Estimate:
        self.posterior = self.pair.estimate()
        return self.posterior


class HybridConsensus(InformationConsensus):
    """Averages with new readings counted N times. Tends to central."""

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self.boost = len(setting.model.sensors)
