"""The buffered, time-varying Kalman filter."""

from basestation.estimator import Estimator
from estimation import Buffer, Estimate, ModelError, Setting, Vector
from estimation.setting import SPARE_STEPS
from netem import Inbox


class Kalman(Estimator[Vector]):
    """The conditional mean of all that has arrived, however late."""

    def __init__(self, setting: Setting, *, buffer: int | None = None) -> None:
        super().__init__(setting)
        if buffer is None:
            buffer = setting.uplink_delay + 1 + SPARE_STEPS
        if buffer < 1:
            raise ModelError("buffer must be at least 1, which keeps the current step alone.")
        self.buffer = Buffer(self.model.filter, buffer)

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Estimate:
        for message in inbox:
            self.buffer.add(message.step, message.sender, message.content)
        return self.buffer.close(step)
