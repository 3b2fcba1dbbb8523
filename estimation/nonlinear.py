"""Plants and sensors that are given as functions, and are linearised as the EKF does."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimation import differences, kalman
from estimation.errors import ModelError
from estimation.gaussian import Estimate
from estimation.inputs import count_inputs
from estimation.linalg import Matrix, Vector
from estimation.plant import Plant
from estimation.sensor import Sensor
from estimation.shapes import Varying, as_array, describe
from estimation.traits import Trait

Function: TypeAlias = Callable[[Vector, int], ArrayLike]  # of the state and the step


class WithInput(NamedTuple):
    """Marks a function of the state, the step and the plant's input: (x, k, u)."""

    function: Callable[[Vector, int, Vector], ArrayLike]


def _bound(function: Function | WithInput, plant: Plant) -> Function:
    """The function of the state and the step alone."""
    if isinstance(function, WithInput):
        return lambda x, step: function.function(x, step, plant.input(step))
    return function


class _Differentiable:
    """A user's function with its results checked, and its Jacobian, given or by differences."""

    def __init__(
        self,
        name: str,
        value: Function | WithInput,
        jacobian: Function | WithInput | None,
        plant: Plant,
    ) -> None:
        self._name = name
        self._value = _bound(value, plant)
        self._jacobian = None if jacobian is None else _bound(jacobian, plant)
        self.size = as_array(f"{name}(x0)", self._value(plant.x0.copy(), 0)).size
        self._scales = differences.Scales.of(plant.A, plant.Q, plant.P0)

    def value(self, x: Vector, step: int) -> Vector:
        return self._shaped(self._name, self._value(x.copy(), step), (self.size,))

    def jacobian(self, x: Vector, step: int) -> Matrix:
        if self._jacobian:
            result = self._jacobian(x.copy(), step)
            return self._shaped(f"{self._name}_jacobian", result, (self.size, len(x)))
        return differences.jacobian(lambda point: self.value(point, step), x, self._scales)

    @staticmethod
    def _shaped(name: str, result: ArrayLike, shape: tuple[int, ...]) -> Matrix:
        array = np.array(result, float)
        if array.shape == shape:
            return array
        if array.squeeze().shape != tuple(length for length in shape if length != 1):
            wanted = describe(np.empty(shape))
            raise ModelError(f"{name} returned {describe(array)}. It should return {wanted}.")
        return array.reshape(shape)


class NonlinearPlant(Plant):
    """x(k+1) = f(x, k) + B u + G w. The attribute `A` is the Jacobian at x0.

    An `f` or `f_jacobian` that is marked as `WithInput` gets u too, and B may then be left out.
    """

    def __init__(
        self,
        f: Function | WithInput,
        Q: Varying,
        x0: ArrayLike,
        P0: ArrayLike = 1.0,
        *,
        f_jacobian: Function | WithInput | None = None,
        **others: Any,
    ) -> None:
        if isinstance(f, WithInput):
            others["inputs"] = count_inputs(others.get("u"))
        super().__init__(np.eye(as_array("x0", x0).size), Q, x0, P0, **others)
        self._f = _Differentiable("f", f, f_jacobian, self)
        if self._f.size != self.states:
            raise ModelError(f"f returns {self._f.size} numbers, but x0 has {self.states}.")
        self.A = self._f.jacobian(self.x0, 0)
        # A shows which states pass their uncertainty on to others, which sets better scales.
        self._f = _Differentiable("f", f, f_jacobian, self)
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
        g: Function | WithInput,
        R: Varying,
        *,
        g_jacobian: Function | WithInput | None = None,
        every: int = 1,
        start: int = 0,
    ) -> None:
        self._g = _Differentiable("g", g, g_jacobian, plant)
        super().__init__(np.nan_to_num(self._g.jacobian(plant.x0, 0)), R, every=every, start=start)
        self.traits |= Trait.NONLINEAR

    def read(self, step: int, x: Vector) -> Vector:
        return self._g.value(x, step)

    def linear(self, step: int, reading: Vector, about: Vector | None) -> tuple[Vector, Matrix]:
        if about is None:
            raise ModelError("this sensor is nonlinear. Pass the state to linearise it about.")
        C = self._g.jacobian(about, step)
        return reading - self._g.value(about, step) + C @ about, C
