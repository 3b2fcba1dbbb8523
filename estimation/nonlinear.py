"""Plants and sensors that are given as functions, and are linearised as the EKF does."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimation import kalman
from estimation.errors import ModelError
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, Vector
from estimation.plant import Plant
from estimation.sensor import Sensor
from estimation.shapes import as_array, describe
from estimation.traits import Trait

Function: TypeAlias = Callable[[Vector, int], ArrayLike]  # of the state and the step

_SHIFT = 6e-6  # eps^(1/3), at which a central difference's two errors balance


class _Differentiable:
    """A user's function with its results checked, and its Jacobian, given or by differences."""

    def __init__(self, name: str, value: Function, jacobian: Function | None, start: Estimate):
        self._name = name
        self._value = value
        self._jacobian = jacobian
        self.size = as_array(f"{name}(x0)", value(start.x.copy(), 0)).size
        # A state that passes through zero is shifted in proportion to its usual size.
        usual = np.maximum(np.abs(start.x), np.sqrt(start.P.diagonal()))
        self._usual = np.where(usual > 0, np.minimum(usual, 1), 1)

    def value(self, x: Vector, step: int) -> Vector:
        return self._shaped(self._name, self._value(x.copy(), step), (self.size,))

    def jacobian(self, x: Vector, step: int) -> Matrix:
        if self._jacobian:
            result = self._jacobian(x.copy(), step)
            return self._shaped(f"{self._name}_jacobian", result, (self.size, len(x)))
        shifts = np.diag(_SHIFT * np.maximum(np.abs(x), self._usual))
        changes = [self.value(x + h, step) - self.value(x - h, step) for h in shifts]
        return np.asarray(np.column_stack(changes) / (2 * shifts.diagonal()))

    @staticmethod
    def _shaped(name: str, result: ArrayLike, shape: tuple[int, ...]) -> Matrix:
        array = np.array(result, float)
        if array.squeeze().shape != tuple(length for length in shape if length != 1):
            wanted = describe(np.empty(shape))
            raise ModelError(f"{name} returned {describe(array)}. It should return {wanted}.")
        return array.reshape(shape)


class NonlinearPlant(Plant):
    """x(k+1) = f(x, k) + B u + G w. The attribute `A` is the Jacobian at x0."""

    def __init__(
        self,
        f: Function,
        Q: ArrayLike,
        x0: ArrayLike,
        P0: ArrayLike = 1.0,
        *,
        f_jacobian: Function | None = None,
        **inputs: Any,
    ) -> None:
        super().__init__(np.eye(as_array("x0", x0).size), Q, x0, P0, **inputs)
        self._f = _Differentiable("f", f, f_jacobian, Estimate(self.x0, self.P0))
        if self._f.size != self.states:
            raise ModelError(f"f returns {self._f.size} numbers, but x0 has {self.states}.")
        self.A = self._f.jacobian(self.x0, 0)
        self.traits |= Trait.NONLINEAR

    def move(self, step: int, x: Vector) -> Vector:
        return self._driven(step, self._f.value(x, step))

    def prior(self, step: int, previous: Estimate | None) -> Estimate:
        if previous is None:
            return Estimate(self.x0, self.P0)
        A = self._f.jacobian(previous.x, step - 1)  # at x(k−1|k−1)
        predicted = kalman.predict(previous, A, self.Q_at(step - 1))
        return predicted.with_mean(self.move(step - 1, previous.x))


class NonlinearSensor(Sensor):
    """y(k) = g(x, k) + v. The attribute `C` is the Jacobian at the plant's x0."""

    def __init__(
        self,
        plant: Plant,
        g: Function,
        R: ArrayLike,
        *,
        g_jacobian: Function | None = None,
        every: int = 1,
        start: int = 0,
    ) -> None:
        self._g = _Differentiable("g", g, g_jacobian, Estimate(plant.x0, plant.P0))
        super().__init__(np.nan_to_num(self._g.jacobian(plant.x0, 0)), R, every=every, start=start)
        self.traits |= Trait.NONLINEAR

    def read(self, step: int, x: Vector) -> Vector:
        return self._g.value(x, step)

    def linear(self, step: int, reading: Vector, about: Vector | None) -> tuple[Vector, Matrix]:
        if about is None:
            raise ModelError("this sensor is nonlinear. Pass the state to linearise it about.")
        C = self._g.jacobian(about, step)
        return reading - self._g.value(about, step) + C @ about, C
