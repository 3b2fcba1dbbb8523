"""The baseline: a filter with no communication."""

import numpy as np

from estimation import Estimate, Prediction, Vector
from estimation.design.network import local_filter
from estimation.traits import NOT_STEADY
from nodes.algorithm import Algorithm


class Local(Algorithm[None]):
    """A Kalman filter on the sensor's own readings."""

    posterior: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        readings = {} if reading is None else {self.name: reading}
        self.posterior = self.setting.model.filter(step, self.posterior, readings)

    def estimate(self) -> Estimate:
        assert self.posterior is not None
        return self.setting.model.of_plant(self.posterior)

    def predict(self) -> Prediction | None:
        if self.setting.traits & NOT_STEADY:
            return None
        filters = [local_filter(self.setting, name) for name in self.setting.graph.names]
        errors = [np.trace(each[1]) for each in filters if each]
        return Prediction(float(np.mean(errors))) if all(filters) else None
