"""What a filter that runs on the sensors must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from estimation import Estimate, Prediction, Setting, Trait, Vector
from netem import Inbox

Content = TypeVar("Content")


class Algorithm(ABC, Generic[Content]):
    """One sensor's part in a distributed filter.

    Each step calls `sense`, then `send` and `receive` once in each slot, then `estimate`. A
    subclass takes its options as keyword-only arguments of the constructor. The constructor may
    raise ModelError to refuse a setting.

    Args:
        setting: The model, the network and the timing of the run.
        name: The id of the sensor that this instance runs on.

    Attributes:
        plant: The plant's model, with n states.
        sensor: This sensor's model, whose readings have p components.
        states: The indices of the states that this sensor estimates, or None for all. Each state
            must be estimated by some sensor.
        refuses: A scenario with any of these traits is refused before the run.
        attains_bound: Whether it attains the bound on the error. If so, the summary always shows
            the bound.
        needs_timely: Whether it ignores packets that miss their slot. If so, a run on slow links
            gets a warning.
    """

    refuses: ClassVar[Trait] = Trait(0)
    attains_bound: ClassVar[bool] = False
    needs_timely: ClassVar[bool] = False

    def __init__(self, setting: Setting, name: str) -> None:
        self.setting = setting
        self.name = name
        self.plant = setting.model.plant
        self.sensor = setting.model.sensors[name]
        self.states: Sequence[int] | None = None

    @abstractmethod
    def sense(self, step: int, reading: Vector | None) -> None:
        """Start a step.

        Args:
            step: The step, k.
            reading: y(k) of shape (p,), in the sensor's units, or None if there is no reading.
                NaN marks a missing component.
        """

    def send(self, slot: int) -> Content | None:
        """Give the message to broadcast to the neighbours in a slot.

        Args:
            slot: The slot within the step, from 0 to `setting.rounds` − 1.

        Returns:
            Numbers, arrays, or tuples of them. None sends nothing.
        """
        return None

    def parse(self, sender: str, content: Any) -> Content:
        """Check a received message before it enters the inbox.

        Args:
            sender: The id of the sensor that sent it.
            content: What the sender's `send` returned, as decoded from the packet.

        Returns:
            The content to put in the inbox.

        Raises:
            ValueError: If the message is malformed. It is then dropped and counted.
        """
        return content  # type: ignore[no-any-return]

    def receive(self, inbox: Inbox[Content]) -> None:
        """End a slot.

        Args:
            inbox: The messages that arrived during the slot. It may be empty, and it may hold
                late messages from earlier slots or steps.
        """

    @abstractmethod
    def estimate(self) -> Estimate | Vector:
        """End the step.

        Returns:
            x(k|k) of shape (n,), either alone or as an `Estimate` with its covariance of shape
            (n, n). If `states` is set, they cover only those states.
        """

    def predict(self) -> Prediction | None:
        """Predict the error from theory, for `launch design` and the summary.

        Returns:
            The steady mean squared error of the whole network, or None if there is no prediction.
        """
        return None
