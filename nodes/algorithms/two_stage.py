"""The two-stage filter of Caballero-Águila, Hermoso-Carazo, Linares-Pérez and Wang (2019)."""

from typing import Any, Literal

from estimation import Estimate, ModelError, Setting, Trait, Vector
from estimation.two_stage import JointErrors, intersect, trace_weights
from netem import Inbox
from nodes.algorithms.neighbourhood import Neighbourhood


class TwoStage(Neighbourhood):
    """Filters its neighbours' readings, then combines their estimates.

    With `stage=1` it stops after the first of these.
    """

    refuses = Trait.NONLINEAR

    def __init__(self, setting: Setting, name: str, *, stage: Literal[1, 2] = 2) -> None:
        super().__init__(setting, name)
        if setting.rounds < stage:
            raise ModelError("it sends readings and then estimates. Give it at least 2 rounds.")
        self.errors = JointErrors(setting, name) if stage == 2 else None
        self.heard: dict[str, Estimate] = {}

    def sense(self, step: int, reading: Vector | None) -> None:
        super().sense(step, reading)
        self.heard = {}
        if self.errors:
            self.errors.advance(step)

    def send(self, slot: int) -> object | None:
        if self.errors and slot == self.setting.rounds - 1:
            return "estimate", self.model.of_plant(self.buffer.look(self.step)).message()
        return super().send(slot)

    def parse(self, sender: str, content: Any) -> Any:
        match content:
            case (str(), estimate):
                return Estimate.parse(estimate, self.plant.states)
        return super().parse(sender, content)

    def receive(self, inbox: Inbox[Any]) -> None:
        for sender, step, _, content in inbox:
            if not isinstance(content, Estimate):
                self.buffer.add(step, sender, content)
            elif step == self.step:
                self.heard[sender] = content

    def estimate(self) -> Estimate:
        estimates = {self.name: super().estimate(), **self.heard}
        if not (self.errors and self.heard):
            return estimates[self.name]
        if self.errors.describes(estimates):
            return self.errors.combine(estimates)
        # A node cannot know which packets its neighbours lost, so their correlations are unknown.
        return intersect(list(estimates.values()), self.setting.once(trace_weights))
