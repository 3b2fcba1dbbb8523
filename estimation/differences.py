"""Numerical Jacobians that depend on neither the origin nor the units of the state.

No fixed shift suits every model: a wide one sees the function's curvature, and a narrow one sees
round-off. So the first shift is a small share of the state's standard deviation, and each entry is
computed with an estimate of both errors. Where curvature shows, narrower shifts are tried. Where
round-off shows, wider ones are. Nothing is kept between calls, so every process gets the same bits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.errors import ModelError
from estimation.linalg import Matrix, Vector

Mask = NDArray[np.bool_]

_FIRST_SHIFT = 1e-3  # standard deviations
_INNER = 0.618  # the second shift over the first. Rounded values seldom agree at this ratio.
_FACTOR = 16  # from one trial's shift to the next
_MOST_TRIALS = 14  # in each direction
_STRAIGHT = 1e-6  # a relative truncation error that extrapolation makes negligible
_CLEAN = 1e-8  # a relative round-off error that is negligible
_USELESS = 0.1  # a relative error at which an entry says nothing
_ROUND_OFF = 4 * np.finfo(float).eps  # of a function's value


class Scales(NamedTuple):
    """The least and the greatest standard deviation that each state is expected to have."""

    least: Vector
    greatest: Vector

    @classmethod
    def of(cls, A: Matrix, Q: Matrix, P0: Matrix) -> "Scales":
        """Take them from P0, from Q, and from a few steps in which A passes them on."""
        variances = [Q.diagonal(), P0.diagonal()]
        gains = np.nan_to_num(A) ** 2
        for _ in range(3):
            variances.append(gains @ variances[-1] + Q.diagonal())
        deviations = np.sqrt(variances)
        known = (deviations > 0) & np.isfinite(deviations)
        least = deviations.min(axis=0, where=known, initial=np.inf)
        greatest = deviations.max(axis=0, where=known, initial=0)
        has_scale = known.any(axis=0)
        return cls(np.where(has_scale, least, 1), np.where(has_scale, greatest, 1))


class _Trial(NamedTuple):
    """A Jacobian and the estimates of its errors, each of shape (p, n)."""

    slope: Matrix
    truncation: Matrix
    round_off: Matrix

    @property
    def error(self) -> Matrix:
        return self.truncation + self.round_off

    @property
    def relative_error(self) -> Matrix:
        return np.nan_to_num(self.error / np.abs(self.slope), nan=np.inf, posinf=np.inf)

    @property
    def curved(self) -> Mask:
        # The test is negated so that NaN counts as curved.
        return ~(self.truncation <= _STRAIGHT * np.abs(self.slope) + 8 * self.round_off)

    def replaced(self, where: Mask, other: "_Trial") -> "_Trial":
        return _Trial(*(np.where(where, new, old) for new, old in zip(other, self, strict=True)))


def jacobian(function: Callable[[Vector], Vector], x: Vector, scales: Scales) -> Matrix:
    """Differentiate a function by extrapolated central differences.

    Args:
        function: From a state of shape (n,) to a value of shape (p,).
        x: The state at which to differentiate, shape (n,).
        scales: The states' standard deviations, in their own units.

    Returns:
        The Jacobian, of shape (p, n). It has NaN where the function is not finite.

    Raises:
        ModelError: If the function raises it at x, or however near to x it is called.
    """
    differences = _Differences(function, x)
    if not (np.isfinite(x).all() and np.isfinite(differences.centre).all()):
        return np.full((len(differences.centre), len(x)), np.nan)
    with np.errstate(all="ignore"):
        shifts = np.maximum(_FIRST_SHIFT * scales.least, 4096 * np.spacing(np.abs(x)))
        first = differences.trial(shifts, np.ones((1, len(x)), bool))
        best = _narrowed(differences, first, shifts)
        best = _widened(differences, best, shifts, scales)
    if differences.failure and np.isnan(best.slope).any():
        raise differences.failure
    return best.slope


class _Differences:
    """Calls a function around the state x."""

    def __init__(self, function: Callable[[Vector], Vector], x: Vector) -> None:
        self._function = function
        self.x = x
        self.centre = function(x)
        self.failure: ModelError | None = None

    def trial(self, shifts: Vector, wanted: Mask) -> _Trial:
        """Compute each column in which some entry is `wanted`. The other columns are NaN."""
        x = self.x
        size = np.abs(x)
        # These are shifts that the doubles around x can represent exactly.
        outer = (size + shifts) - size
        inner = (size + _INNER * shifts) - size
        changes = np.full((4, len(self.centre), len(x)), np.nan)
        for state in np.flatnonzero(wanted.any(axis=0)).tolist():
            for index, shift in enumerate((outer, -outer, inner, -inner)):
                changes[index, :, state] = self._shifted(state, shift[state])
        changes -= self.centre[:, None]
        wide = (changes[0] - changes[1]) / (2 * outer)
        narrow = (changes[2] - changes[3]) / (2 * inner)
        squared_ratio = (inner / outer) ** 2
        # Richardson's extrapolation removes the error that grows as the shift squared.
        slope = narrow + (narrow - wide) * squared_ratio / (1 - squared_ratio)
        # The second differences must agree too, or both shifts may have jumped over a peak.
        bend = (changes[0] + changes[1]) * squared_ratio - (changes[2] + changes[3])
        magnitude = np.abs(self.centre)[:, None] + np.abs(slope) * (size + outer)
        return _Trial(
            slope=slope,
            truncation=np.abs(narrow - wide) + np.abs(bend) / outer,
            round_off=_ROUND_OFF * magnitude / outer,
        )

    def _shifted(self, state: int, shift: float) -> Vector | float:
        point = self.x.copy()
        point[state] += shift
        try:
            value = self._function(point)
        except ModelError as error:  # The shift may have left the function's domain.
            self.failure = error
            return np.nan
        return value if np.isfinite(value).all() else np.where(np.isfinite(value), value, np.nan)


def _narrowed(differences: _Differences, best: _Trial, shifts: Vector) -> _Trial:
    """Try narrower shifts for the entries that curvature spoils."""
    pending = best.curved
    for _ in range(_MOST_TRIALS):
        shifts = shifts / _FACTOR
        pending &= shifts >= 16 * np.spacing(np.abs(differences.x))
        if not pending.any():
            break
        trial = differences.trial(shifts, pending)
        to_beat = best.relative_error
        better = (trial.relative_error < to_beat) | (to_beat > _USELESS)
        best = best.replaced(pending & better, trial)
        pending &= trial.curved
    return best


def _widened(differences: _Differences, best: _Trial, shifts: Vector, scales: Scales) -> _Trial:
    """Try wider shifts for the entries that round-off spoils."""
    widest = np.maximum(scales.greatest, 1e-4 * np.abs(differences.x))
    pending = np.ones(best.slope.shape, bool)
    for _ in range(_MOST_TRIALS):
        shifts = shifts * _FACTOR
        # An entry near zero is judged by how much all the states together move its output.
        spread = np.abs(best.slope) @ scales.least
        size = np.maximum(np.abs(best.slope), spread[:, None] / scales.greatest)
        pending &= ((best.round_off > _CLEAN * size) | best.curved) & (shifts <= widest)
        if not pending.any():
            break
        trial = differences.trial(shifts, pending)
        agrees = np.abs(trial.slope - best.slope) <= 4 * best.error
        pending &= agrees & (trial.error < best.error)
        best = best.replaced(pending, trial)
    return best
