"""Feedthrough: the term D u in y = C x + D u + v.

The input is known, so each sensor subtracts D u from its reading before any estimator gets it. An
estimator, including one that a user wrote, therefore needs to know nothing about D.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from estimation.errors import ModelError
from estimation.linalg import Matrix, Vector
from estimation.plant import Plant
from estimation.shapes import Varying, as_array, as_varying, describe


class Feedthrough:
    """The part of one sensor's reading that comes straight from the plant's input.

    Args:
        name: What to call the matrix in messages.
        D: The matrix, shape (p, m), or a list of them that is repeated, or a function of the step.
        outputs: The number of components in the reading, p.
        plant: The plant, whose input has m components.

    Raises:
        ModelError: If D has the wrong shape, or the plant has no input.
    """

    def __init__(self, name: str, D: Varying, outputs: int, plant: Plant) -> None:
        convert = partial(_as_feedthrough, outputs=outputs, inputs=plant.B.shape[1])
        self._D, self._varying = as_varying(name, D, convert)
        self._input = plant.input

    def at(self, step: int) -> Vector:
        """Return D(k) u(k), of shape (p,), for k = `step`."""
        D = self._D if self._varying is None else self._varying(step)
        return D @ self._input(step)


def _as_feedthrough(name: str, value: ArrayLike, *, outputs: int, inputs: int) -> Matrix:
    """A flat list is the one row or the one column, and the number 0 fits any shape."""
    array = as_array(name, value)
    if array.size == 1 and not array.any():
        return np.zeros((outputs, inputs))
    if not inputs:
        raise ModelError(f"{name} multiplies the input, and the plant has none. Add plant.u.")
    is_flat = array.ndim < 2 and 1 in (outputs, inputs) and array.size == outputs * inputs
    if not is_flat and array.shape != (outputs, inputs):
        raise ModelError(
            f"{name} is {describe(array)}. Make it {outputs}x{inputs}: a row for each component "
            "of the reading, and a column for each input."
        )
    return array.reshape(outputs, inputs)
