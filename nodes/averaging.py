"""What the consensus filters share: in each slot, a value is replaced by its local average."""

from typing import Any, ClassVar

import numpy as np

from estimation import Information, ModelError, Setting
from estimation.consensus import Value, keeps_the_mean
from estimation.gaussian import parse_vector
from netem import Inbox
from nodes.algorithm import Algorithm


class Averaging(Algorithm[Value]):
    """The base of the consensus filters.

    A subclass sets `value` in `sense`. Each slot replaces it by its weighted average over the
    neighbours, and `estimate` reads the result. The option `weights` is "metropolis" or
    "max-degree", and its default is the scenario's weights.
    """

    needs_timely = True
    needs_mean: ClassVar[bool] = True  # whether consensus must tend to the unweighted average
    value: Value

    def __init__(self, setting: Setting, name: str, *, weights: str | None = None) -> None:
        super().__init__(setting, name)
        self.rule = weights
        self.weights = setting.weights(name, weights)
        self.count = len(setting.model.sensors)  # N
        user_matrix = weights is None and not isinstance(setting.rule, str)
        if self.needs_mean and user_matrix and not setting.once(_keeps_the_mean):
            raise ModelError(
                "it needs the plain average, so the columns of weights must sum to 1 as well. "
                'Make them, or use "consensus-information" or "consensus-ratio".'
            )

    def send(self, slot: int) -> Any:
        return self.value.message() if isinstance(self.value, Information) else self.value

    def parse(self, sender: str, content: Any) -> Any:
        # The result is the same for every receiver, so they may share it.
        kind = parse_vector if isinstance(self.value, np.ndarray) else Information.parse
        return kind(content, self.plant.states)

    def receive(self, inbox: Inbox[Value]) -> None:
        # A value from an earlier slot is of another round of averaging, and counts as lost.
        self.value = self.weights.average(self.value, inbox.current)


def _keeps_the_mean(setting: Setting) -> bool:
    return keeps_the_mean(setting.weight_matrix())
