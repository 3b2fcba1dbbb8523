"""Consensus on posterior information pairs (Battistelli and Chisci; Kamal et al.)."""

from estimation import Estimate, Information, Setting, Trait, Vector
from estimation.analysis import require_invertible_priors
from estimation.factored import carried_root, is_well_conditioned
from estimation.gaussian import Observation
from nodes.averaging import Averaging


class InformationConsensus(Averaging[Information]):
    """Averages posterior information. Conservative under any loss."""

    refuses = Trait.CORRELATED | Trait.RANDOM
    needs_mean = False

    def __init__(self, setting: Setting, name: str, *, weights: str | None = None) -> None:
        super().__init__(setting, name, weights=weights)
        setting.once(require_invertible_priors)
        self.boost = self.count if self.needs_mean else 1  # how often its own reading counts
        self.posterior: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        # (Y + boost S_i, η + boost s_i)
        prior = self.plant.prior(step, self.posterior)
        pair = self.sensor.information(step, reading, prior.x)
        if carried_root(prior.P) is None:
            self.value = Information.of(prior) + (pair if self.boost == 1 else pair * self.boost)
            if is_well_conditioned(self.value.Y):
                return
        z, H = self.sensor.observation(step, reading, prior.x)
        boosted = Observation(z * self.boost**0.5, H * self.boost**0.5)
        self.value = Information.of_rows([boosted, Observation.of_estimate(prior)])

    def estimate(self) -> Estimate:
        self.posterior = self.value.estimate()
        return self.posterior


class HybridConsensus(InformationConsensus):
    """Averages with new readings counted N times. Tends to central."""

    needs_mean = True
