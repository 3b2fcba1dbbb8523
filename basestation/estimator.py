"""What an estimator that runs at the base station must provide."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from estimation import Estimate, Matrix, Prediction, Setting, Trait, Vector
from netem import Inbox

Content = TypeVar("Content")


class Estimator(ABC, Generic[Content]):
    """Estimates the state from what reaches the base station.

    A subclass takes its options as keyword-only arguments of the constructor. The constructor may
    raise ModelError to refuse a setting.

    Args:
        setting: The model, the network and the timing of the run.

    Attributes:
        model: The plant, with n states, and its sensors.
        needs: What the sensors must send: "readings" (each a vector), "estimates" (each an
            `Estimate`), or another name in `estimation.feeds.FEEDS`. On a tree, a forwarded
            reading has as its sender the sensor that took it.
        refuses: A scenario with any of these traits is refused before the run.
        attains_bound: Whether it attains the bound on the error. If so, the summary always shows
            the bound.
    """

    needs: ClassVar[str] = "readings"
    refuses: ClassVar[Trait] = Trait(0)
    attains_bound: ClassVar[bool] = False

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.model = setting.model

    @abstractmethod
    def estimate(self, step: int, inbox: Inbox[Content]) -> Estimate | Vector:
        """Estimate the state at the end of a step. It is called once for every step.

        Args:
            step: The step, k.
            inbox: The messages that arrived during the step, including late ones. Each message's
                `step` is the step that its content belongs to.

        Returns:
            x(k|k) of shape (n,), either alone or as an `Estimate` with its covariance of shape
            (n, n).
        """

    def gated(self) -> list[tuple[int, str]]:
        """Report the readings that were rejected since the last call.

        Returns:
            A (step, sensor id) pair for each.
        """
        return []

    def predict(self) -> Prediction | None:
        """Predict the error from theory, for `launch design` and the summary.

        Returns:
            The steady mean squared error, or None if there is no prediction.
        """
        return None

    def gains(self) -> dict[str, Matrix]:
        """Give the matrices that were designed before the run, for export.

        Returns:
            The arrays, by names that are valid in MATLAB. One gain has shape (n, p), where p counts
            the components of all readings. A table of gains has further axes in front.
        """
        return {}
