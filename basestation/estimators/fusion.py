"""Fusion of what the sensors' own filters report."""

from basestation.estimator import Estimator
from estimation import Estimate, Setting
from estimation.fusion import EstimateFusion
from netem import Inbox


class FusionEstimates(Estimator[Estimate]):
    """Fuses local estimates. One packet makes up for lost ones."""

    needs = "estimates"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.fusion = EstimateFusion(self.model.plant)

    def estimate(self, step: int, inbox: Inbox[Estimate]) -> Estimate:
        for message in inbox:
            self.fusion.add(message.step, message.sender, message.content)
        return self.fusion.close(step)
