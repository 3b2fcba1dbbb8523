"""Plants and sensors with random matrices, and noise that is correlated in time.

The model is Caballero-Águila, Hermoso-Carazo, Linares-Pérez and Wang's (2019). ε, ζ and η are white
and standard, and η is common to the plant and all sensors.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimation.errors import ModelError
from estimation.linalg import Matrix
from estimation.plant import Plant
from estimation.sensor import Sensor
from estimation.shapes import Varying, as_array, as_matrix, describe
from estimation.traits import Trait


class Gain:
    """A random factor: `values` with `probabilities`, or `uniform` between two ends."""

    def __init__(
        self,
        values: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        uniform: ArrayLike | None = None,
    ) -> None:
        self._ends = None
        if uniform is not None and values is None and probabilities is None:
            ends = as_array("gain.uniform", uniform)
            if ends.shape != (2,) or ends[0] > ends[1]:
                raise ModelError("gain.uniform should be two numbers, the lower first.")
            self._ends = ends
            self.mean = float(ends.mean())
            self.variance = float(np.ptp(ends) ** 2 / 12)
            return
        if uniform is not None or values is None or probabilities is None:
            raise ModelError("gain should have values and probabilities, or else uniform.")
        self._values = as_array("gain.values", values).ravel()
        pmf = as_array("gain.probabilities", probabilities).ravel()  # probability mass function
        if len(pmf) != len(self._values) or pmf.min() < 0 or abs(pmf.sum() - 1) > 2e-3:
            raise ModelError("gain.probabilities should be one for each value, and sum to 1.")
        pmf = pmf / pmf.sum()
        self._edges = np.cumsum(pmf)[:-1]
        self.mean = float(pmf @ self._values)
        self.variance = float(pmf @ (self._values - self.mean) ** 2)

    def quantile(self, u: float) -> float:
        if self._ends is not None:
            return float(self._ends[0] + u * np.ptp(self._ends))
        return float(self._values[np.searchsorted(self._edges, u, side="right")])


class RandomPlant(Plant):
    """x(k+1) = (A + Σ ε_j A_noise[j]) x + w.now η(k) + w.next η(k+1), and white noise Q."""

    def __init__(
        self,
        A: Varying,
        Q: Varying = 0.0,
        *,
        A_noise: ArrayLike | None = None,
        w: Mapping[str, ArrayLike] | None = None,
        **others: Any,
    ) -> None:
        super().__init__(A, Q, **others)
        self.A_noise = _stack("A_noise", A_noise, self.A)
        self.w = _loadings("w", w, self.states)
        self.traits |= Trait.RANDOM


class RandomSensor(Sensor):
    """y(k) = gain (C + Σ ζ_j C_noise[j]) x + v.previous η(k−1) + v.now η(k), and white noise R."""

    needs_noise = False

    def __init__(
        self,
        C: Varying,
        R: Varying = 0.0,
        *,
        gain: Mapping[str, ArrayLike] | None = None,
        C_noise: ArrayLike | None = None,
        v: Mapping[str, ArrayLike] | None = None,
        **others: Any,
    ) -> None:
        super().__init__(C, R, **others)
        self.gain = Gain(**gain) if gain else Gain(uniform=[1, 1])
        self.C_noise = _stack("C_noise", C_noise, self.C)
        self.v = _loadings("v", v, self.outputs)
        self.traits |= Trait.RANDOM


def _stack(name: str, value: ArrayLike | None, like: Matrix) -> Matrix:
    if value is None:
        return np.zeros((0, *like.shape))
    stack = as_array(name, value)
    stack = stack if stack.ndim == 3 else as_matrix(name, stack)[None]
    if stack.shape[1:] != like.shape:
        raise ModelError(f"{name} is {describe(stack)}. Give a list of {describe(like)} matrices.")
    return stack


def _loadings(name: str, table: Mapping[str, ArrayLike] | None, rows: int) -> dict[str, Matrix]:
    loadings = {key: as_matrix(f"{name}.{key}", value) for key, value in (table or {}).items()}
    for key, matrix in loadings.items():
        if len(matrix) != rows:
            raise ModelError(
                f"{name}.{key} is {describe(matrix)}. Give it {rows} row(s), and a column for each "
                "component of the common noise."
            )
    return loadings
