"""Turn what users type into vectors and matrices of known shape, or say what is wrong with it."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimation.errors import ModelError
from estimation.linalg import (
    Matrix,
    Vector,
    equilibrate,
    is_definite,
    is_semidefinite,
    is_symmetric,
    symmetric,
)
from estimation.rounding import clipped

Varying: TypeAlias = ArrayLike | Callable[[int], ArrayLike]

_KEPT_STEPS = 32  # of a function's checked results, which all the estimators ask for in turn


def describe(array: Matrix) -> str:
    """A shape in words: "2x3", "a list of 4" or "one number"."""
    if array.ndim == 1:
        return f"a list of {len(array)}"
    return "x".join(map(str, array.shape)) or "one number"


def as_array(name: str, value: ArrayLike) -> Matrix:
    """A private copy of finite, real numbers."""
    try:
        array = np.array(value)
    except ValueError:
        raise ModelError(f"{name} has rows of different lengths. Make them equal.") from None
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise ModelError(f"{name} must hold real numbers, as in [[1, 0.1], [0, 1]].")
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds nan or inf. Give finite numbers.")
    return np.array(array, dtype=np.float64, order="C")


def as_vector(name: str, value: ArrayLike, size: int, why: str) -> Vector:
    """A flat vector, from a flat list, one row or one column. `why` explains the size."""
    array = as_array(name, value)
    if array.size != size or np.squeeze(array).ndim > 1:
        raise ModelError(f"{name} is {describe(array)}, but {why}. Give a list of {size}.")
    return array.reshape(size)


def as_matrix(name: str, value: ArrayLike) -> Matrix:
    """A matrix. A flat list is one row, and a number is 1x1."""
    array = as_array(name, value)
    if array.ndim > 2:
        raise ModelError(f"{name} is {describe(array)}. Give a matrix: a list of rows.")
    return np.atleast_2d(array)


class Changing:
    """A matrix that changes with the step. Call it with the step.

    Attributes:
        cycle: The number of steps after which it repeats, or None if it comes from a function.
    """

    def __init__(self, at: Callable[[int], Matrix], cycle: int | None) -> None:
        self._at = at
        self.cycle = cycle

    def __call__(self, step: int) -> Matrix:
        return self._at(step)


def as_varying(
    name: str, value: Varying, convert: Callable[[str, ArrayLike], Matrix] = as_matrix
) -> tuple[Matrix, Changing | None]:
    """The matrix of step 0, and a function of the step if there are others.

    `value` is a matrix, a function of the step, or a list of matrices that is repeated. `convert`
    checks each matrix, given its name and its value.
    """
    if not callable(value):
        stack = as_array(name, value)
        if stack.ndim != 3:
            return convert(name, stack), None
        matrices = [convert(f"{name}[{index}]", matrix) for index, matrix in enumerate(stack)]
        return matrices[0], Changing(lambda step: matrices[step % len(matrices)], len(matrices))
    first = convert(f"{name}(0)", value(0))

    @lru_cache(_KEPT_STEPS)
    def at(step: int) -> Matrix:
        matrix = convert(f"{name}({step})", value(step))
        if matrix.shape != first.shape:
            raise ModelError(f"{name}({step}) is {describe(matrix)}, unlike {name}(0).")
        return matrix

    return first, Changing(at, None)


def as_columns(name: str, value: ArrayLike, rows: int) -> Matrix:
    """A matrix with a row for each state. A flat list is one column."""
    array = as_array(name, value)
    matrix = array.reshape(rows, 1) if array.ndim < 2 and array.size == rows else array
    matrix = as_matrix(name, matrix)
    if len(matrix) != rows:
        raise ModelError(f"{name} is {describe(array)}, but {has(rows)}. Give it a row for each.")
    return matrix


def has(states: int) -> str:
    return f"the plant has {states} state{'s' * (states != 1)}"


def as_covariance(
    name: str, value: ArrayLike, size: int, why: str, *, notes: list[str], definite: bool = False
) -> Matrix:
    """An exactly symmetric covariance. A number means that multiple of the identity.

    One that rounding has made indefinite is repaired, and `notes` is told so, once for each key.
    """
    array = as_array(name, value)
    if array.ndim == 0 or array.size == size == 1:
        array = array.item() * np.eye(size)
    if array.shape != (size, size):
        raise ModelError(
            f"{name} is {describe(array)}, but {why}. "
            f"Give a {size}x{size} matrix, or one number for a multiple of the identity."
        )
    if not is_symmetric(array):
        i, j = np.unravel_index(np.abs(array - array.T).argmax(), array.shape)
        raise ModelError(
            f"{name} is not symmetric: [{i}][{j}] is {array[i, j]:.12g} but [{j}][{i}] is "
            f"{array[j, i]:.12g}. A covariance has them equal."
        )
    array = symmetric(array)
    if not is_semidefinite(array):
        array = _repaired(name, array, notes, definite)
    if definite and not is_definite(array):
        raise ModelError(
            f"{name} is singular, which would make a reading exact. "
            "Give every component some noise of its own, however little."
        )
    return array


def _repaired(name: str, typed: Matrix, notes: list[str], definite: bool) -> Matrix:
    repaired = clipped(typed, definite=definite)
    remedy = ", or give a Q of low rank through plant.G" if name.startswith("Q") else ""
    if repaired is None:
        raise ModelError(
            f"{name} has a negative eigenvalue, so it is not a covariance. Check its signs, and "
            f"that no correlation exceeds 1. If it was rounded, give more digits{remedy}."
        )
    if not any(note.startswith(name[0]) for note in notes):
        change = np.abs(equilibrate(repaired)[1] - equilibrate(typed)[1]).max()
        notes.append(
            f"{name} has a slightly negative eigenvalue, probably from rounding. It was clipped, "
            f"which keeps the variances and changes no correlation by more than {change:.1e}. "
            f"To avoid this, give more digits{remedy}."
        )
    return repaired
