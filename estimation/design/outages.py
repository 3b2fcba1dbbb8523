"""What long outages of the uplinks do to the base station's error on an unstable plant.

While no sensor that sees a mode λ is heard, each step multiplies the error in that mode by λ. If
such an outage goes on for another step with probability p, then E|e|^m is infinite in the steady
state when |λ|^m p ≥ 1, whatever the estimator is.
"""

import math

import numpy as np

from estimation.design.stream import Stream
from estimation.linalg import Matrix

_SAME_MAGNITUDE = 1e-3  # relative. It is wide, because a repeated eigenvalue is computed poorly.
_CLEARLY_SEEN = 1e-6  # a singular value of unit rows of C times unit eigenvectors
_CANCELLED = 1e-12  # a sum, relative to the sum of its terms' magnitudes


def outage_growth(stream: Stream, moment: int, buffer: int | None = None) -> float:
    """Return the largest |λ|^m p of the unstable modes. At 1 or more, E|e|^m is infinite.

    It is 0 if there is no unstable mode, or if the links are not independent.

    Args:
        stream: The model and its uplinks.
        moment: m, which is 2 for the mean of the squared error and 4 for its variance.
        buffer: The number of steps that the estimator keeps, or None if it uses every packet.
    """
    if not stream.independent:
        return 0.0
    values, vectors = np.linalg.eig(stream.A)
    growth = 0.0
    for value, vector in zip(values, vectors.T, strict=True):
        if abs(value) <= 1 + _CLEARLY_SEEN:
            continue
        persistence = math.prod(
            chain.outage_persistence(buffer)
            for chain, C in zip(stream.chains, _sensors(stream), strict=True)
            if (np.abs(C @ vector) > _CANCELLED * (np.abs(C) @ np.abs(vector))).any()
        )
        growth = max(growth, float(abs(value)) ** moment * persistence)
    return growth


def kalman_outlasts_outages(stream: Stream, buffer: int) -> bool:
    """Whether the Kalman filter's MSE is known to be finite. False means that it is not known.

    For a non-degenerate system, ρ(A)² p < 1 is sufficient as well as necessary (Mo and Sinopoli,
    "Kalman filtering with intermittent observations: tail distribution and critical value", 2012).
    Only the sensors for which the system is non-degenerate are counted here.

    Args:
        stream: The model and its uplinks. Every sensor must take a reading in every step.
        buffer: The number of steps that the filter keeps.
    """
    values, vectors = np.linalg.eig(stream.A)
    magnitudes = np.abs(values)
    blocks = [
        vectors[:, np.abs(magnitudes - magnitude) <= _SAME_MAGNITUDE * magnitude]
        for magnitude in magnitudes
        if magnitude >= 1 - _SAME_MAGNITUDE
    ]
    persistences = [
        chain.outage_persistence(buffer)
        for chain, C in zip(stream.chains, _sensors(stream), strict=True)
        if all(_seen_in_one_step(C, block) for block in blocks)
    ]
    persistence = math.prod(persistences) if stream.independent else min(persistences, default=1)
    return bool(persistence * magnitudes.max() ** 2 < 1 - 1e-9)


def _sensors(stream: Stream) -> list[Matrix]:
    """Each sensor's rows of C."""
    return np.split(stream.C, np.cumsum(stream.sizes)[:-1])


def _seen_in_one_step(C: Matrix, eigenvectors: Matrix) -> bool:
    """Whether one reading determines all these modes, which is what non-degenerate means."""
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    seen = C / np.where(lengths > 0, lengths, 1) @ eigenvectors
    return bool(np.linalg.matrix_rank(seen, tol=_CLEARLY_SEEN) == eigenvectors.shape[1])
