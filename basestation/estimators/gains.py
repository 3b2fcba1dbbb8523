"""Filters whose gains are designed before the run, from the uplink's chain."""

from abc import abstractmethod

import numpy as np

from basestation.estimator import Estimator
from basestation.estimators.kalman import buffer_length
from estimation import Matrix, Prediction, Setting, Trait, Vector
from estimation.design.constant import chain_gain_mse, chain_gains, constant_gains
from estimation.design.error import mse_by_age
from estimation.design.jump import jump_gains
from estimation.design.prediction import on_links
from estimation.design.stream import Stream
from estimation.design.two_gains import two_gain_mse, two_gains
from estimation.traits import NOT_STEADY
from netem import Inbox

ONE_LINK = NOT_STEADY | Trait.TREE | Trait.SEVERAL


class FixedGains(Estimator[Vector]):
    """Keeps the last `depth` steps, and filters them again in each step. It has no covariance."""

    def __init__(self, setting: Setting, depth: int) -> None:
        super().__init__(setting)
        self.depth = depth
        self._readings: dict[int, dict[str, Vector]] = {}
        self._delays: dict[int, int] = {}
        self._settled: Vector | None = None  # the estimate of the step before the oldest

    @abstractmethod
    def gain(self, age: int, oldest: int, arrived: list[bool]) -> Matrix:
        """Return the gain, of shape (n, p), for the readings that are `age` steps old.

        `oldest` is the chain's state in the buffer's oldest step. `arrived[a]` says whether a
        reading of age a has arrived, for a from 0 to `depth`.
        """

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Vector:
        model = self.model
        first = step - self.depth + 1
        for message in inbox:
            if message.step >= first:
                self._readings.setdefault(message.step, {})[message.sender] = message.content
                self._delays[message.step] = step - message.step
        oldest = self._delays.pop(first, self.depth)
        arrived = [step - age in self._readings for age in range(self.depth + 1)]
        x = self._settled
        for k in range(max(first, self.setting.first_step), step + 1):
            x = model.plant.mean(k, x)
            if k in self._readings:
                innovation = model.stacked(self._readings[k]) - model.C @ x
                innovation[np.isnan(innovation)] = 0
                x = x + self.gain(step - k, oldest, arrived) @ innovation
            if k == first:
                self._settled = x
        self._readings.pop(first - 1, None)
        assert x is not None
        return x


class ConstantGain(FixedGains):
    """A gain for each age of reading, for one uplink or many."""

    refuses = NOT_STEADY | Trait.TREE

    def __init__(self, setting: Setting, *, buffer: int | None = None) -> None:
        depth = min(buffer_length(setting, buffer), setting.once(Stream.of).depth)
        super().__init__(setting, depth)
        self.K = setting.once(constant_gains, self.depth)

    def gain(self, age: int, oldest: int, arrived: list[bool]) -> Matrix:
        return np.asarray(self.K[age])

    def predict(self) -> Prediction | None:
        return on_links(self.setting, mse_by_age(self.setting.once(Stream.of), self.K))

    def gains(self) -> dict[str, Matrix]:
        return {"K_by_age": self.K}


class TwoGain(FixedGains):
    """A larger gain for the first packet after a loss."""

    refuses = ONE_LINK

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, setting.once(Stream.of).depth)
        self.K = setting.once(two_gains)

    def gain(self, age: int, oldest: int, arrived: list[bool]) -> Matrix:
        return np.asarray(self.K[0 if arrived[age + 1] else 1])

    def predict(self) -> Prediction | None:
        return on_links(self.setting, two_gain_mse(self.setting.once(Stream.of), self.K))

    def gains(self) -> dict[str, Matrix]:
        return {"K_usual": self.K[0], "K_after_loss": self.K[1]}


class ChainGain(FixedGains):
    """Gains by age and by the delay of the buffer's oldest packet."""

    refuses = ONE_LINK

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, setting.once(Stream.of).depth)
        self.K = setting.once(chain_gains)

    def gain(self, age: int, oldest: int, arrived: list[bool]) -> Matrix:
        return np.asarray(self.K[oldest, age])

    def predict(self) -> Prediction | None:
        return on_links(self.setting, chain_gain_mse(self.setting.once(Stream.of), self.K))

    def gains(self) -> dict[str, Matrix]:
        return {"K_by_state_and_age": self.K}


class JumpGain(FixedGains):
    """The best constant gains that look no further back than the buffer."""

    refuses = ONE_LINK

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, setting.once(Stream.of).depth)
        self.design = setting.once(jump_gains)

    def gain(self, age: int, oldest: int, arrived: list[bool]) -> Matrix:
        between = arrived[age + 1 : self.depth - 1]
        pattern = sum(bit << place for place, bit in enumerate(between))
        return np.asarray(self.design.gains[self.depth - 1 - age][oldest, pattern])

    def predict(self) -> Prediction | None:
        return on_links(self.setting, self.design.mse)

    def gains(self) -> dict[str, Matrix]:
        if self.depth == 1:
            return {"K": self.design.gains[0][0, 0]}
        by_age = enumerate(reversed(self.design.gains))
        return {f"K_age{age}_by_state_and_pattern": table for age, table in by_age}
