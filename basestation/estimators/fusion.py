"""Fusion of what the sensors compute, on direct uplinks or up a tree."""

from functools import reduce
from itertools import count

import numpy as np

from basestation.estimator import Estimator
from basestation.estimators.kalman import buffer_length
from estimation import (
    Buffer,
    Estimate,
    Information,
    Prediction,
    Setting,
    Trait,
    Vector,
    add_information,
)
from estimation.design import prediction
from estimation.factored import LARGEST_RATIO
from estimation.fusion import EstimateFusion, FixedFusion, SumFusion
from estimation.setting import BASE
from estimation.traits import NOT_ADDITIVE, NOT_LINEAR
from netem import Inbox


class FusionInformation(Estimator[Information]):
    """Adds information pairs. As kalman, with packets that do not grow up a tree."""

    needs = "information"
    refuses = NOT_ADDITIVE

    def __init__(self, setting: Setting, *, buffer: int | None = None) -> None:
        super().__init__(setting)
        self.buffer = Buffer(self._advance, buffer_length(setting, buffer), setting.first_step)
        self._arrivals = count()  # A tree's root may send parts of one step's sum at several times.

    def estimate(self, step: int, inbox: Inbox[Information]) -> Estimate:
        for message in inbox:
            self.buffer.add(message.step, str(next(self._arrivals)), message.content)
        return self.buffer.close(step)

    def predict(self) -> Prediction | None:
        return prediction.of_kalman(self.setting, self.buffer.length)

    def _advance(
        self, step: int, previous: Estimate | None, pairs: dict[str, Information]
    ) -> Estimate:
        prior = self.model.plant.prior(step, previous)
        if not pairs:
            return prior
        total = reduce(Information.__add__, pairs.values())
        if len(pairs) > 1 and np.vdot(prior.P, total.Y) > LARGEST_RATIO:
            # In the sum, a precise sensor's round-off could hide what a coarse one adds.
            total = Information.of_rows([pair.observation() for pair in pairs.values()])
        return add_information(prior, total)


class FusionPartialSums(Estimator[Vector]):
    """Adds each sensor's share of the central estimate."""

    needs = "partial-sums"
    refuses = NOT_LINEAR | Trait.GAPS

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.fusion = SumFusion(self.model.plant)
        self._mean: Vector | None = None

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Vector:
        for message in inbox:
            self.fusion.add(message.step, message.sender, message.content)
        self._mean = self.model.plant.mean(step, self._mean)
        return self._mean + self.fusion.close(step)

    def predict(self) -> Prediction | None:
        return prediction.of_fusion(self.setting, whole_history=True)


class FusionEstimates(Estimator[Estimate]):
    """Fuses local estimates. One packet makes up for lost ones."""

    needs = "estimates"
    refuses = NOT_ADDITIVE

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.fusion = EstimateFusion(self.model.plant)

    def estimate(self, step: int, inbox: Inbox[Estimate]) -> Estimate:
        for message in inbox:
            self.fusion.add(message.step, message.sender, message.content)
        return self.fusion.close(step)

    def predict(self) -> Prediction | None:
        return prediction.of_fusion(self.setting, whole_history=True)


class FusionEstimatesFixed(Estimator[Vector]):
    """Fuses local estimates with the covariances of a run with no loss."""

    needs = "fixed-estimates"
    refuses = NOT_ADDITIVE | Trait.GAPS

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        sources = {child: setting.below(child) for child in setting.children(BASE)}
        self.fusion = FixedFusion(self.model, sources)

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Estimate:
        for message in inbox:
            self.fusion.add(message.step, message.sender, message.content)
        return self.fusion.close(step)

    def predict(self) -> Prediction | None:
        return prediction.of_fusion(self.setting, whole_history=True)
