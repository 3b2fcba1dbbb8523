"""Scoring an algorithm whose sensors each estimate a part of the state."""

import math

import numpy as np

from estimation import Matrix, Vector
from estimation.accuracy import nees
from launch.results.metrics.accuracy import Score


class PartialStateScore:
    """A state's error is the mean over those who hold it, so the sum compares with a full MSE."""

    def __init__(self, held: dict[str, list[int]], x0: Vector) -> None:
        self.away = 0.0  # of the last step's squared error, the share of those who were away
        self._states = {name: np.array(states, np.intp) for name, states in held.items()}
        self._shares = 1 / np.bincount(np.concatenate(list(self._states.values())))
        self._whole = np.zeros(len(self._shares))
        self._squared: dict[str, float] = {}
        self._last = {name: x0[states] for name, states in self._states.items()}
        self._heard: set[str] = set()

    def add(
        self, name: str, x: Vector, P: Matrix | None, truth: Vector | None, score: Score
    ) -> tuple[float | None, float | None]:
        """One sensor's part. Returns its share of the squared error, and its NEES."""
        states, self._last[name] = self._states[name], x
        self._heard.add(name)
        self._whole[states] += self._shares[states] * x
        if truth is None:
            return None, None
        error = x - truth[states]
        self._squared[name] = float(self._shares[states] @ error**2)
        normalised = None if P is None or not len(x) else nees(error, P)
        if normalised is not None and not math.isnan(normalised):
            score.nees.add(normalised)
        return self._squared[name], normalised

    def close(self, step: int, truth: Vector | None, score: Score) -> Vector:
        """End the step, and put the parts together. One that is away counts as it last was."""
        self.away = 0.0
        for name in sorted(self._last.keys() - self._heard):
            self.away += self.add(name, self._last[name], None, truth, score)[0] or 0
        self._heard.clear()
        whole, self._whole = self._whole, np.zeros(len(self._whole))
        if self._squared:
            score.squared_error.add(sum(self._squared.values()))
            self._squared = {}
        if score.diverged_at is None and not np.isfinite(whole).all():
            score.diverged_at = step
        return whole
