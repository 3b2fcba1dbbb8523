"""What an estimator that runs at the base station must provide."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from estimation import Estimate, Matrix, Prediction, Setting, Trait, Vector
from netem import Inbox

Content = TypeVar("Content")


class Estimator(ABC, Generic[Content]):
    """Estimates the state from what reaches the base station.

    Options are keyword-only arguments of the constructor, which raises ModelError if it cannot
    serve the setting.
    """

    # What the sensors must send: "readings" (each a vector), "estimates" (each an Estimate), or
    # another name in `estimation.feeds`. On a tree, a message's sender is its first source.
    needs: ClassVar[str] = "readings"
    refuses: ClassVar[Trait] = Trait(0)  # A scenario with any of these is refused before the run.
    attains_bound: ClassVar[bool] = False  # If so, the summary shows the bound unasked.

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.model = setting.model

    @abstractmethod
    def estimate(self, step: int, inbox: Inbox[Content]) -> Estimate | Vector:
        """x(k|k) for k = `step`, given the messages that arrived during it, late ones included."""

    def gated(self) -> list[tuple[int, str]]:
        """The (step, sensor) of the readings that it has rejected since it was last asked."""
        return []

    def predict(self) -> Prediction | None:
        """The steady MSE in theory, for `launch design` and the summary."""
        return None

    def gains(self) -> dict[str, Matrix]:
        """What was designed before the run, by names that MATLAB accepts."""
        return {}
