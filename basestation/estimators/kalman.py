"""The buffered, time-varying Kalman filter."""

from typing import Any

from basestation.estimator import Estimator
from estimation import Buffer, Estimate, ModelError, Prediction, Setting, Trait, Vector
from estimation.design import prediction
from estimation.feeds.readings import USUAL_WINDOW
from estimation.gate import Gate
from estimation.setting import SPARE_STEPS
from netem import Inbox


def buffer_length(setting: Setting, buffer: int | None) -> int:
    """Return `buffer` in steps, or by default a length that is enough for the latest packet."""
    if buffer is not None and buffer < 1:
        raise ModelError("buffer must be at least 1, which keeps the current step alone.")
    return buffer or setting.uplink_delay + 1 + SPARE_STEPS


class Kalman(Estimator[Vector]):
    """The conditional mean of all that has arrived, however late.

    `buffer` is the number of steps that are kept, and a reading older than that is ignored. `gate`
    turns on an innovation gate of that many standard deviations. `spread` and `follow` are its
    options: see `estimation.gate.Gate`.
    """

    refuses = Trait.NONLINEAR

    def __init__(
        self,
        setting: Setting,
        *,
        buffer: int | None = None,
        gate: float | None = None,
        spread: float | None = None,
        follow: bool = False,
    ) -> None:
        super().__init__(setting)
        length = buffer_length(setting, buffer)
        self.gate = None
        if gate is not None:
            if gate <= 0 or (spread is not None and spread <= 0) or Trait.RANDOM in setting.traits:
                raise ModelError(
                    "gate and spread must be over 0, and the model must not be random."
                )
            self.gate = Gate(self.model, width=gate, spread=spread, follow=follow, memory=length)
        elif spread is not None or follow:
            raise ModelError("spread and follow are parts of the gate. Add gate=5.")
        advance = (self.gate or self.model).filter
        self.buffer: Buffer[Any, Vector] = Buffer(advance, length, first=setting.first_step)

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Estimate:
        for message in inbox:
            self.buffer.add(message.step, message.sender, message.content)
        state = self.buffer.close(step)
        return self.model.of_plant(state.estimate if self.gate else state)

    def predict(self) -> Prediction | None:
        return None if self.gate else prediction.of_kalman(self.setting, self.buffer.length)

    def gated(self) -> list[tuple[int, str]]:
        return self.gate.take_failures() if self.gate else []


class ExtendedKalman(Kalman):
    """As kalman, for a nonlinear f or g."""

    # The model linearises itself in each step, also when a late reading makes it filter again.
    refuses = Trait(0)


class KalmanResend(Kalman):
    """Sensors repeat readings until they are acknowledged.

    A reading is repeated for at most `window` steps.
    """

    needs = "unacknowledged"
    refuses = Trait.TREE
    attains_bound = True

    def __init__(self, setting: Setting, *, window: int = USUAL_WINDOW) -> None:
        if not 1 <= window <= 10_000:
            raise ModelError("window must be from 1 to 10000 steps.")
        super().__init__(setting, buffer=buffer_length(setting, None) + window)
        self._window = window

    def predict(self) -> Prediction | None:
        best = prediction.of_fusion(self.setting, whole_history=True)
        if best is None:
            return None
        if best.kind == prediction.EXACT:
            # That prediction holds only if bursts of loss longer than the window are negligible.
            chains = map(self.setting.uplink, self.model.sensors)
            if all(c.transition[-1, -1] ** self._window * c.loss < 1e-9 for c in chains):
                return best
            best = best._replace(kind=prediction.AT_LEAST)
        plain = super().predict()  # It has all that `kalman` has, so it does no worse.
        return best._replace(stable=bool(plain and plain.bounded))
