"""What an estimator that runs at the base station must provide."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from estimation import Estimate, Setting, Vector
from netem import Inbox

Content = TypeVar("Content")


class Estimator(ABC, Generic[Content]):
    """Estimates the state from what reaches the base station.

    Options are keyword-only arguments of the constructor, which raises ModelError if it cannot
    serve the setting.
    """

    # What the sensors must send: "readings" (each a vector) or "estimates" (each an Estimate).
    needs: ClassVar[str] = "readings"

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.model = setting.model

    @abstractmethod
    def estimate(self, step: int, inbox: Inbox[Content]) -> Estimate | Vector:
        """x(k|k) for k = `step`, given the messages that arrived during it, late ones included."""
