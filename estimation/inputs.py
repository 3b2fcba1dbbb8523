"""Known inputs. Each function here returns u(k), given the length of a step in seconds."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimation.errors import ModelError
from estimation.linalg import Vector
from estimation.shapes import as_array, describe

Input: TypeAlias = Callable[[int], ArrayLike]


def constant(period: float, *, value: ArrayLike) -> Input:
    (level,) = _input_vectors(value=value)
    return lambda step: level


def sine(
    period: float,
    *,
    frequency: ArrayLike,
    amplitude: ArrayLike = 1.0,
    phase: ArrayLike = 0.0,
    offset: ArrayLike = 0.0,
) -> Input:
    """offset + amplitude sin(2π frequency t + phase), in hertz and radians."""
    f, a, shift, mean = _input_vectors(
        frequency=frequency, amplitude=amplitude, phase=phase, offset=offset
    )
    return lambda step: mean + a * np.sin(2 * np.pi * f * step * period + shift)


def step(period: float, *, at: ArrayLike, before: ArrayLike = 0.0, after: ArrayLike = 1.0) -> Input:
    """u is `before` until the first step that starts at or after `at` seconds, and then `after`."""
    switch_time, initial, final = _input_vectors(at=at, before=before, after=after)
    return lambda step: np.where(step >= switch_time / period - 1e-9, final, initial)


def table(period: float, *, values: ArrayLike, repeat: bool = False) -> Input:
    """A row for each step. The last is held, unless the table repeats."""
    rows = as_array("values", values)
    if rows.ndim not in (1, 2):
        raise ModelError(f"values is {describe(rows)}. Give a row for each step.")
    return lambda step: rows[step % len(rows) if repeat else min(step, len(rows) - 1)]


INPUTS: dict[str, Callable[..., Input]] = {f.__name__: f for f in (constant, sine, step, table)}


def count_inputs(u: Input | ArrayLike | None) -> int:
    """The number of components of `u`, which is a vector, a function of the step, or None."""
    return 0 if u is None else as_array("u", u(0) if callable(u) else u).size


def _input_vectors(**given: ArrayLike) -> list[Vector]:
    """Flatten each argument, and check that it has one entry, or one for every input."""
    vectors = {name: as_array(name, value).ravel() for name, value in given.items()}
    longest = max(vectors, key=lambda name: len(vectors[name]))
    size = len(vectors[longest])
    for name, vector in vectors.items():
        if len(vector) not in (1, size):
            raise ModelError(f"{name} has {len(vector)} entries, but {longest} has {size}.")
    return list(vectors.values())
