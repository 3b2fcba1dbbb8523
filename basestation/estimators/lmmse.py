"""The linear filter that treats a missing packet as a reading of zero, and allows for that."""

import numpy as np

from basestation.estimator import Estimator
from basestation.estimators.gains import ONE_LINK
from estimation import Prediction, Setting, Trait, Vector, update
from estimation.design.lmmse import JumpSystem
from estimation.design.prediction import on_links
from netem import Inbox


class JumpLmmse(Estimator[Vector]):
    """The best linear filter that does not know which packets arrived."""

    refuses = ONE_LINK | Trait.INPUTS | Trait.GAPS

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.system = setting.once(JumpSystem)
        self._prior, self._moment = self.system.start(self.model.plant.x0)

    def estimate(self, step: int, inbox: Inbox[Vector]) -> Vector:
        system = self.system
        y = np.zeros((system.depth, self.model.outputs))
        for message in inbox:
            if step - message.step < system.depth:
                y[step - message.step] = message.content
        posterior = update(self._prior, system.observation(step, y))
        self._prior, self._moment = system.predict(posterior, self._moment)
        return system.state @ posterior.x

    def predict(self) -> Prediction | None:
        return on_links(self.setting, self.system.steady_mse())
