"""A plant and the sensors that measure it."""

import math
import operator
from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from estimation import kalman
from estimation.errors import ModelError
from estimation.feedthrough import Feedthrough
from estimation.gaussian import Estimate, Observation
from estimation.lifted import Lifted
from estimation.linalg import Matrix, Vector, is_definite, kernels, whitener
from estimation.plant import Plant
from estimation.sensor import Sensor
from estimation.shapes import Varying, as_matrix, describe, has
from estimation.traits import Trait

Readings: TypeAlias = Mapping[str, Vector]  # one step's, by sensor; NaN marks a missing component

_MOST_CHECKED_STEPS = 1000  # of a joint covariance that changes, before the run


class Model:
    """A plant with n states, and its sensors.

    Args:
        plant: The plant.
        sensors: The sensors, by id. Their readings are stacked in this order.
        correlations: For a pair of ids (a, b), the cross-covariance E[v_a v_b'] of their noises.
            Its shape is (p_a, p_b), and its units are those of the two readings multiplied.
            Sensors that are not listed together have independent noises.
        feedthrough: By sensor id, the matrix D of shape (p_i, m) in y = C x + D u + v. It may
            change with time, as C may. Pass such readings through `without_feedthrough` first:
            the other methods, and those of the sensors, take y − D u.

    Attributes:
        outputs: The number of components in all the readings together, p.
        rows: For each sensor, the slice that its reading takes in the stacked vector.
        rank: For each sensor, its position in `sensors`.
        noise_varies: Whether some sensor's R changes with time.
        traits: The features of the model that some estimators do not support.

    Raises:
        ModelError: If the shapes disagree, the joint noise covariance is not positive definite,
            or the model is both random and nonlinear.
    """

    def __init__(
        self,
        plant: Plant,
        sensors: Mapping[str, Sensor],
        correlations: Mapping[tuple[str, str], ArrayLike] | None = None,
        *,
        feedthrough: Mapping[str, Varying] | None = None,
    ) -> None:
        for index, sensor in enumerate(sensors.values()):
            if sensor.C.shape[1] != plant.states:
                raise ModelError(
                    f"sensors[{index}].C is {describe(sensor.C)}, but {has(plant.states)}. "
                    "Give it a column for each."
                )
        self.plant = plant
        self.sensors = dict(sensors)
        edges = np.cumsum([0, *(sensor.outputs for sensor in sensors.values())]).tolist()
        self.rows = dict(zip(sensors, map(slice, edges, edges[1:]), strict=True))
        self.outputs: int = edges[-1]
        self.traits = reduce(operator.or_, (s.traits for s in sensors.values()), plant.traits)
        self.rank = {name: index for index, name in enumerate(sensors)}
        self._feedthrough = {
            name: Feedthrough(f"sensors[{self.rank[name]}].D", D, sensors[name].outputs, plant)
            for name, D in (feedthrough or {}).items()
        }
        self._changing_R = {name: s.changing_R for name, s in sensors.items() if s.changing_R}
        self.noise_varies = bool(self._changing_R)
        self._correlated = bool(correlations)
        if correlations:
            self._correlate(correlations)
        self._random = Trait.RANDOM in self.traits
        if self._random and Trait.NONLINEAR in self.traits:
            raise ModelError("a model cannot be both random and nonlinear. Remove f and g.")
        if self._random:
            self.lifted.at(0)

    @cached_property
    def lifted(self) -> Lifted:
        """The equivalent model with white noise and a longer state, used if the model is random."""
        return Lifted(self.plant, self.sensors, self.R_at)

    @cached_property
    def C(self) -> Matrix:
        """The C matrices of all sensors, stacked. Its shape is (p, n)."""
        return np.vstack([sensor.C for sensor in self.sensors.values()])

    @cached_property
    def R(self) -> Matrix:
        """The joint covariance of all the sensors' noise at step 0. Its shape is (p, p)."""
        return np.asarray(block_diag(*(sensor.R for sensor in self.sensors.values())))

    def R_at(self, step: int) -> Matrix:
        """Get the joint covariance of all the sensors' noise in a step.

        Args:
            step: The step, k.

        Returns:
            R(k), of shape (p, p).

        Raises:
            ModelError: If the correlations are too strong for the sensors' own R of this step.
        """
        if not self._changing_R:
            return self.R
        R = self.R.copy()
        for name, own in self._changing_R.items():
            R[self.rows[name], self.rows[name]] = own(step)
        if self._correlated and not is_definite(R):
            raise ModelError(
                f"correlations are too strong for the sensors' own R in step {step}. Weaken them."
            )
        return R

    def with_feedthrough(self, step: int, readings: Readings) -> Readings:
        """Add D u to readings of C x + v, which gives what the sensors really measure.

        Args:
            step: The step of the readings, k.
            readings: The readings by sensor id, each of shape (p_i,). They are not changed.

        Returns:
            y + D(k) u(k), by sensor id.
        """
        return self._shifted(step, readings, sign=1)

    def without_feedthrough(self, step: int, readings: Readings) -> Readings:
        """Subtract D u from what the sensors measured, which gives what estimators take.

        Args:
            step: The step of the readings, k.
            readings: The readings by sensor id, each of shape (p_i,). They are not changed.

        Returns:
            y − D(k) u(k), by sensor id.
        """
        return self._shifted(step, readings, sign=-1)

    def stacked(self, readings: Readings) -> Vector:
        """Stack one step's readings into one vector.

        Args:
            readings: The readings by sensor id, each of shape (p_i,). Sensors may be left out.

        Returns:
            A vector of shape (p,), with NaN where there is no reading.
        """
        y = np.full(self.outputs, np.nan)
        for name, reading in readings.items():
            y[self.rows[name]] = reading
        return y

    def scheduled(self, step: int, names: Iterable[str] | None = None) -> Readings:
        """Make readings of zero for the sensors that sample at a step.

        A linear filter's covariance depends only on which readings exist, so these are enough to
        compute it.

        Args:
            step: The step, k.
            names: The ids of the sensors to consider. None or an empty list means all.

        Returns:
            Zeros of shape (p_i,), by sensor id.
        """
        sensors = ((name, self.sensors[name]) for name in names or self.sensors)
        return {name: np.zeros(s.outputs) for name, s in sensors if s.samples_at(step)}

    def observation(
        self, step: int, readings: Readings, about: Vector | None = None
    ) -> Observation:
        """Stack one step's readings, and scale them to unit noise.

        The rows follow the order of `sensors`, so the order of arrival never changes the result.

        Args:
            step: The step of the readings, k.
            readings: The readings by sensor id, each of shape (p_i,). NaN marks a missing part.
            about: The state, of shape (n,), about which nonlinear sensors are linearised.

        Returns:
            z and H with z = H x + e and cov(e) = I. They have a row for each component present.

        Raises:
            ModelError: If a reading has the wrong shape, or a nonlinear sensor lacks `about`.
        """
        if kernels and not self._correlated:
            quick = kernels.whiten(readings, self.sensors, self.rank)
            if quick:
                return tuple.__new__(Observation, quick)
        if len(readings) == 1 and not self._correlated:
            ((name, reading),) = readings.items()
            return self.sensors[name].observation(step, reading, about)
        names = sorted(readings, key=self.rank.__getitem__)
        if self._scalar and names:
            vectorised = self._scalar_observation(names, readings)
            if vectorised is not None:
                return vectorised
        if self._correlated and names:
            y = self.stacked({})
            C = self.C.copy()
            for name in names:
                rows = self.rows[name]
                y[rows], C[rows] = self.sensors[name].linear(step, readings[name], about)
            return Observation.of(y, C, self.R_at(step))
        parts = [self.sensors[name].observation(step, readings[name], about) for name in names]
        if not parts:
            return Observation.nothing(self.plant.states)
        return Observation(
            np.concatenate([part.z for part in parts]), np.concatenate([part.H for part in parts])
        )

    def filter(self, step: int, previous: Estimate | None, readings: Readings) -> Estimate:
        """Do one step of the Kalman filter, or of the extended one if the model is nonlinear.

        For a random model this is the best linear filter, whose state is longer than the plant's.
        Use `of_plant` to take the plant's part.

        Args:
            step: The step, k.
            previous: What this method returned for step k − 1, or None at the first step.
            readings: The readings of step k by sensor id, each of shape (p_i,). Sensors may be left
                out, and NaN marks a missing component.

        Returns:
            x(k|k) and its covariance.
        """
        if self._random:
            return self.lifted.filter(step, previous, self.stacked(readings))
        prior = self.plant.prior(step, previous)
        return kalman.update(prior, self.observation(step, readings, prior.x))

    def of_plant(self, filtered: Estimate) -> Estimate:
        """Take the plant's state from the filter's state.

        Args:
            filtered: An estimate that `filter` returned.

        Returns:
            x of shape (n,) and P of shape (n, n).
        """
        n = self.plant.states
        return Estimate(filtered.x[:n], filtered.P[:n, :n]) if self._random else filtered

    def _shifted(self, step: int, readings: Readings, sign: int) -> Readings:
        terms = self._feedthrough
        if not terms:
            return readings
        return {
            name: y + sign * terms[name].at(step) if name in terms else y
            for name, y in readings.items()
        }

    @cached_property
    def _scalar(self) -> tuple[Vector, Matrix] | None:
        """Each sensor's whitener and whitened row, if each reads one number through a fixed row."""
        unsupported = Trait.VARYING | Trait.NONLINEAR | Trait.CORRELATED | Trait.RANDOM
        if self.outputs != len(self.sensors) or self.traits & unsupported:
            return None
        scales = np.array([whitener(sensor.R).item() for sensor in self.sensors.values()])
        return scales, scales[:, None] * self.C

    def _scalar_observation(self, names: list[str], readings: Readings) -> Observation | None:
        """Whiten all readings at once, for speed. Return None if one is not one finite number."""
        assert self._scalar
        scales, H = self._scalar
        y = np.concatenate([readings[name] for name in names])
        if y.shape != (len(names),) or not np.isfinite(y).all():
            return None
        rows = [self.rank[name] for name in names]
        return Observation(scales.take(rows) * y, H.take(rows, axis=0))

    def _correlate(self, correlations: Mapping[tuple[str, str], ArrayLike]) -> None:
        for index, ((a, b), value) in enumerate(correlations.items()):
            block = as_matrix(f"correlations[{index}].R", value)
            wanted = self.R[self.rows[a], self.rows[b]]
            if block.shape != wanted.shape:
                raise ModelError(
                    f"correlations[{index}].R is {describe(block)}. Make it {describe(wanted)}: a "
                    f'row for each component of "{a}", and a column for each of "{b}".'
                )
            self.R[self.rows[a], self.rows[b]] = block
            self.R[self.rows[b], self.rows[a]] = block.T
        if not is_definite(self.R):
            raise ModelError("correlations are too strong for the sensors' own R. Weaken them.")
        cycle = math.lcm(*(own.cycle or 1 for own in self._changing_R.values()))
        for step in range(1, min(cycle, _MOST_CHECKED_STEPS)):
            self.R_at(step)
        self.traits |= Trait.CORRELATED
