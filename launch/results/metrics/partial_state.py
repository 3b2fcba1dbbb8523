"""Scoring an algorithm whose sensors each estimate a part of the state."""

import math

import numpy as np

from estimation import Matrix, Vector
from estimation.accuracy import nees
from launch.results.metrics.accuracy import Score


class PartialStateScore:
    """Averages each state's error over the sensors that estimate it.

    The sum over the states can then be compared with the MSE of a full estimate. A sensor that is
    absent from a step (down, paused or asleep) counts with its last estimate.

    Args:
        state_indices: By sensor, the states that it estimates.
        x0: The initial estimate of the whole state.
        score: Where to add the errors.

    Attributes:
        absent_error: The part of the last step's squared error that came from absent sensors.
    """

    def __init__(self, state_indices: dict[str, list[int]], x0: Vector, score: Score) -> None:
        self.absent_error = 0.0
        self._score = score
        self._indices = {name: np.array(each, np.intp) for name, each in state_indices.items()}
        self._weights = 1 / np.bincount(np.concatenate(list(self._indices.values())))
        self._last_estimates = {name: x0[indices] for name, indices in self._indices.items()}
        # These three are for the present step.
        self._combined = np.zeros(len(self._weights))
        self._squared_errors: dict[str, float] = {}
        self._reported: set[str] = set()

    def add(
        self, name: str, x: Vector, P: Matrix | None, truth: Vector | None
    ) -> tuple[float | None, float | None]:
        """Take in one sensor's part, and return its share of the squared error and its NEES."""
        indices = self._indices[name]
        weights = self._weights[indices]
        self._last_estimates[name] = x
        self._reported.add(name)
        self._combined[indices] += weights * x
        if truth is None:
            return None, None
        error = x - truth[indices]
        self._squared_errors[name] = float(weights @ error**2)
        normalised = None if P is None or not len(x) else nees(error, P)
        if normalised is not None and not math.isnan(normalised):
            self._score.add_nees(name, normalised)
        return self._squared_errors[name], normalised

    def end_step(self, step: int, truth: Vector | None) -> Vector:
        """Score the step, and return the parts combined into an estimate of the whole state."""
        self.absent_error = 0.0
        for name in sorted(self._last_estimates.keys() - self._reported):
            squared_error, _ = self.add(name, self._last_estimates[name], None, truth)
            self.absent_error += squared_error or 0
        if self._squared_errors:
            self._score.squared_error.add(sum(self._squared_errors.values()))
        combined = self._combined
        if not np.isfinite(combined).all():
            self._score.mark_diverged(step)
        self._combined = np.zeros(len(combined))
        self._squared_errors.clear()
        self._reported.clear()
        return combined
