"""Scoring an algorithm whose sensors each estimate a part of the state."""

import math

import numpy as np

from estimation import Matrix, Vector
from estimation.accuracy import nees
from launch.scoring.accuracy import Score


class Pieces:
    """A state's error is the mean over those who hold it, so the sum compares with a full MSE."""

    def __init__(self, held: dict[str, list[int]]) -> None:
        self._states = {name: np.array(states, np.intp) for name, states in held.items()}
        self._shares = 1 / np.bincount(np.concatenate(list(self._states.values())))
        self._whole = np.zeros(len(self._shares))
        self._squared: list[float] = []

    def add(
        self, name: str, x: Vector, P: Matrix | None, truth: Vector | None, score: Score
    ) -> tuple[float | None, float | None]:
        """One sensor's part. Returns its share of the squared error, and its NEES."""
        states = self._states[name]
        self._whole[states] += self._shares[states] * x
        if truth is None:
            return None, None
        error = x - truth[states]
        self._squared.append(float(self._shares[states] @ error**2))
        normalised = None if P is None or not len(x) else nees(error, P)
        if normalised is not None and not math.isnan(normalised):
            score.nees.add(normalised)
        return self._squared[-1], normalised

    def close(self, step: int, score: Score) -> Vector:
        """End the step, and return the parts put together."""
        whole, self._whole = self._whole, np.zeros(len(self._whole))
        if self._squared:
            score.squared_error.add(sum(self._squared))
            self._squared = []
        if score.diverged_at is None and not np.isfinite(whole).all():
            score.diverged_at = step
        return whole
