"""The feed of each sensor's share of the central estimate."""

from typing import Any

import numpy as np

from estimation import kalman
from estimation.feeds.feed import Feed
from estimation.fusion import SumFusion
from estimation.gaussian import Estimate, parse_vector
from estimation.linalg import Vector
from estimation.setting import Setting


class PartialSums(Feed[Vector]):
    """z_i ← (I − K C) A z_i + K_i (y_i − C_i m), where K is the central filter's gain.

    m is the state's mean before any reading. The central estimate is m + Σ z_i, and since each z_i
    has mean zero, predicting a missing one adds no bias.
    """

    cumulative = True

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self._fusion = SumFusion(self.model.plant)
        self._own: Estimate | None = None  # z_i, with the central covariance
        self._mean: Vector | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        model = self.model
        plant = self.model.plant
        self._mean = plant.mean(step, self._mean)
        if self._own is None:
            prior = Estimate(np.zeros(plant.states), plant.P0)
        else:
            prior = kalman.predict(self._own, plant.A_at(step - 1), plant.Q_at(step - 1))
        # This is the central filter's update, with zeros for every other sensor's reading.
        readings = dict(model.scheduled(step))
        if reading is not None:
            centred = reading - model.sensors[self.name].read(step, self._mean)
            readings[self.name] = np.nan_to_num(centred)
        self._own = kalman.update(prior, model.observation(step, readings))
        self._fusion.add(step, self.name, self._own.x)

    def accept(self, step: int, source: str, value: Vector) -> None:
        self._fusion.add(step, source, value)

    def report(self, step: int) -> Vector:
        return self._fusion.close(step)

    @classmethod
    def unpack(cls, setting: Setting, sender: str, content: Any) -> list[tuple[int, str, Vector]]:
        return [(0, sender, parse_vector(content, setting.model.plant.states))]
