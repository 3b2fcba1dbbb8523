"""A sensor: y(k) = C(k) x + v."""

import math
from functools import cached_property, partial

from estimation.errors import ModelError
from estimation.gaussian import Information, Observation
from estimation.linalg import Matrix, Vector, kernels, symmetric, whitener
from estimation.shapes import Varying, as_covariance, as_varying, describe
from estimation.traits import NOTHING, Trait


class Sensor:
    """The linear sensor y(k) = C x(k) + v(k), whose reading has p components.

    Args:
        C: The measurement matrix, shape (p, n). A flat list is one row. If it changes with time,
            give a function of the step, or a list of matrices that is repeated.
        R: The covariance of the white noise v, shape (p, p), in the reading's units squared. It
            must be positive definite. One number means that multiple of the identity. It may
            change with time, as C may.
        every: The number of steps from one reading to the next.
        start: The step of the first reading.

    Attributes:
        outputs: The number of components in a reading, p.
        C: The measurement matrix at step 0. Use `C_at` for other steps.
        R: The covariance of the noise at step 0. Use `R_at` for other steps.
        changing_R: R as a function of the step, or None if it is constant.
        notes: What was repaired in the arguments, as sentences for the user.
        traits: The features of the sensor that some estimators do not support.

    Raises:
        ModelError: If the shapes disagree, a number is not finite, R is not symmetric and positive
            definite, `every` is less than 1, or `start` is negative.
    """

    needs_noise = True  # whether R must be positive definite

    def __init__(self, C: Varying, R: Varying, *, every: int = 1, start: int = 0) -> None:
        self.C, self._varying = as_varying("C", C)
        self.outputs = p = len(self.C)
        why = f"a reading has {p} component{'s' * (p != 1)}"
        self.notes: list[str] = []
        check = partial(as_covariance, size=p, why=why, notes=self.notes, definite=self.needs_noise)
        self.R, self.changing_R = as_varying("R", R, check)
        if every < 1 or start < 0:
            raise ModelError("every must be at least 1, and start at least 0.")
        self.every = every
        self.start = start
        self.traits = Trait.VARYING if self._varying or self.changing_R else NOTHING
        self.traits |= Trait.MULTIRATE if every > 1 else NOTHING
        self._whitener = whitener(self.R).copy(order="C")
        self._H = self._whitener @ self.C
        # W and W C, where W R W' = I, if they hold for every step. A subclass may read otherwise.
        is_fixed = type(self) is Sensor and Trait.VARYING not in self.traits
        self._whitening = (self._whitener, self._H) if is_fixed else None

    def samples_at(self, step: int) -> bool:
        """Say whether the sensor takes a reading at a step.

        Args:
            step: The step, k.

        Returns:
            True if k is one of start, start + every, start + 2 every, and so on.
        """
        return step >= self.start and (step - self.start) % self.every == 0

    def C_at(self, step: int) -> Matrix:
        """Get the measurement matrix of a step.

        Args:
            step: The step, k.

        Returns:
            C(k), of shape (p, n).
        """
        return self.C if self._varying is None else self._varying(step)

    def R_at(self, step: int) -> Matrix:
        """Get the covariance of the noise of a step.

        Args:
            step: The step, k.

        Returns:
            R(k), of shape (p, p).
        """
        return self.R if self.changing_R is None else self.changing_R(step)

    def read(self, step: int, x: Vector) -> Vector:
        """Compute the reading that a state gives without noise.

        Args:
            step: The step, k.
            x: The state, of shape (n,).

        Returns:
            C(k) x, of shape (p,).
        """
        return self.C_at(step) @ x

    def linear(self, step: int, reading: Vector, about: Vector | None) -> tuple[Vector, Matrix]:
        """Express a reading in the linear form y = C x + v.

        Args:
            step: The step of the reading, k.
            reading: The reading, of shape (p,).
            about: The state, of shape (n,), about which a nonlinear sensor is linearised.
                A linear sensor ignores it.

        Returns:
            y of shape (p,), and C of shape (p, n).

        Raises:
            ModelError: If the sensor is nonlinear and `about` is None.
        """
        return reading, self.C_at(step)

    def observation(
        self, step: int, reading: Vector | None, about: Vector | None = None
    ) -> Observation:
        """Scale a reading to unit noise, which is the form that `update` takes.

        Args:
            step: The step of the reading, k.
            reading: The reading, of shape (p,), or None. NaN marks a missing component.
            about: The state, of shape (n,), about which a nonlinear sensor is linearised.
                A linear sensor ignores it.

        Returns:
            z and H with z = H x + e and cov(e) = I. They have a row for each component present.

        Raises:
            ModelError: If the reading has the wrong shape, or a nonlinear sensor lacks `about`.
        """
        if reading is None:
            return Observation.nothing(self.C.shape[1])
        if reading.shape != (self.outputs,):
            raise ModelError(f"the reading is {describe(reading)}, not a list of {self.outputs}.")
        y, C = self.linear(step, reading, about)
        if self.changing_R or not math.isfinite(sum(y.tolist())):
            return Observation.of(y, C, self.R_at(step))
        return Observation(self._whitener.dot(y), self._H if C is self.C else self._whitener @ C)

    def information(
        self, step: int, reading: Vector | None, about: Vector | None = None
    ) -> Information:
        """Convert a reading to the information form that `add_information` takes.

        Args:
            step: The step of the reading, k.
            reading: The reading, of shape (p,), or None. NaN marks a missing component.
            about: The state, of shape (n,), about which a nonlinear sensor is linearised.
                A linear sensor ignores it.

        Returns:
            s = C' R⁻¹ y of shape (n,), and S = C' R⁻¹ C of shape (n, n). Both are zero if there is
            no reading.

        Raises:
            ModelError: If the reading has the wrong shape, or a nonlinear sensor lacks `about`.
        """
        if kernels and self._whitening:
            s = kernels.information_vector(reading, self._whitener, self._H, self._H.shape[1])
            if s is not None:
                return tuple.__new__(Information, (s, self._S))
        observation = self.observation(step, reading, about)
        z, H = observation
        return Information(z.dot(H), self._S) if H is self._H else observation.information()

    @cached_property
    def _S(self) -> Matrix:
        S = symmetric(self._H.T @ self._H)
        S.flags.writeable = False
        return S
