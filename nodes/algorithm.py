"""What a filter that runs on the sensors must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from estimation import Estimate, Prediction, Setting, Trait, Vector
from netem import Inbox

Content = TypeVar("Content")


class Algorithm(ABC, Generic[Content]):
    """One sensor's part in a distributed filter.

    Each step calls `sense`, then `send` and `receive` once a slot, then `estimate`. Options are
    keyword-only arguments of the constructor, which raises ModelError to refuse a setting.
    """

    refuses: ClassVar[Trait] = Trait(0)  # A scenario with any of these is refused before the run.
    attains_bound: ClassVar[bool] = False  # If so, the summary shows the bound unasked.
    # Whether it ignores packets that miss their slot, so that a run on slow links gets a warning.
    needs_timely: ClassVar[bool] = False

    def __init__(self, setting: Setting, name: str) -> None:
        self.setting = setting
        self.name = name
        self.plant = setting.model.plant
        self.sensor = setting.model.sensors[name]
        # To estimate some states only, list them here. Between them the sensors must cover all.
        self.states: Sequence[int] | None = None

    @abstractmethod
    def sense(self, step: int, reading: Vector | None) -> None:
        """Start a step. The reading is None if there is none, and NaN where a part is missing."""

    def send(self, slot: int) -> Content | None:
        """What to tell the neighbours, if anything: numbers, arrays, and tuples of them."""
        return None

    def parse(self, sender: str, content: Any) -> Content:
        """Check a message on its way to the inbox. ValueError drops it, and it is counted."""
        return content  # type: ignore[no-any-return]

    def receive(self, inbox: Inbox[Content]) -> None:
        """End a slot with the messages that arrived in it, which may be none, or late ones."""

    @abstractmethod
    def estimate(self) -> Estimate | Vector:
        """End the step with x(k|k), and its covariance if there is one."""

    def predict(self) -> Prediction | None:
        """The whole network's steady MSE in theory, for `launch design` and the summary."""
        return None
