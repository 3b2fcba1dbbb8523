"""A sensor: y(k) = C(k) x + v."""

import math
from functools import cached_property

from numpy.typing import ArrayLike

from estimation.errors import ModelError
from estimation.gaussian import Information, Observation
from estimation.linalg import Matrix, Vector, symmetric, whitener
from estimation.shapes import Varying, as_covariance, as_varying, describe
from estimation.traits import NOTHING, Trait


class Sensor:
    """y(k) = C x(k) + v(k), with cov(v) = R, read at steps start, start + every, …

    If C changes with time, the attribute is C(0): see `C_at`. Where a method takes `about`, a
    nonlinear sensor is linearised about that state, and a linear one ignores it.
    """

    needs_noise = True  # whether R must be positive definite

    def __init__(self, C: Varying, R: ArrayLike, *, every: int = 1, start: int = 0) -> None:
        self.C, self._varying = as_varying("C", C)
        self.outputs = p = len(self.C)
        why = f"a reading has {p} component{'s' * (p != 1)}"
        self.R = as_covariance("R", R, p, why, definite=self.needs_noise)
        if every < 1 or start < 0:
            raise ModelError("every must be at least 1, and start at least 0.")
        self.every, self.start = every, start
        self.traits = Trait.VARYING if self._varying else NOTHING
        self.traits |= Trait.MULTIRATE if every > 1 else NOTHING
        self._whitener = whitener(self.R)
        self._H = self._whitener @ self.C

    def samples_at(self, step: int) -> bool:
        return step >= self.start and (step - self.start) % self.every == 0

    def C_at(self, step: int) -> Matrix:
        return self.C if self._varying is None else self._varying(step)

    def read(self, step: int, x: Vector) -> Vector:
        """The reading if there were no noise."""
        return self.C_at(step) @ x

    def linear(self, step: int, reading: Vector, about: Vector | None) -> tuple[Vector, Matrix]:
        """y and C such that y = C x + v."""
        return reading, self.C_at(step)

    def observation(
        self, step: int, reading: Vector | None, about: Vector | None = None
    ) -> Observation:
        """The reading of `step` scaled to unit noise, without the components that are NaN."""
        if reading is None:
            return Observation.nothing(self.C.shape[1])
        if reading.shape != (self.outputs,):
            raise ModelError(f"the reading is {describe(reading)}, not a list of {self.outputs}.")
        y, C = self.linear(step, reading, about)
        if not math.isfinite(sum(y.tolist())):
            return Observation.of(y, C, self.R)
        return Observation(self._whitener.dot(y), self._H if C is self.C else self._whitener @ C)

    def information(
        self, step: int, reading: Vector | None, about: Vector | None = None
    ) -> Information:
        """The reading's information pair (s, S), which is zero if there is no reading."""
        z, H = observation = self.observation(step, reading, about)
        return Information(z.dot(H), self._S) if H is self._H else observation.information()

    @cached_property
    def _S(self) -> Matrix:
        S = symmetric(self._H.T @ self._H)
        S.flags.writeable = False
        return S
