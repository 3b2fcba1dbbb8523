"""A plant and the sensors that watch it."""

import operator
from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from estimation import kalman
from estimation.errors import ModelError
from estimation.gaussian import Estimate, Observation
from estimation.lifted import Lifted
from estimation.linalg import Matrix, Vector, is_definite, whitener
from estimation.plant import Plant
from estimation.sensor import Sensor
from estimation.shapes import as_matrix, describe, has
from estimation.traits import Trait

Readings: TypeAlias = Mapping[str, Vector]  # one step's, by sensor; NaN marks a missing component


class Model:
    """A plant and its sensors by id. `correlations` has E[v_a v_b'] for pairs of ids (a, b)."""

    def __init__(
        self,
        plant: Plant,
        sensors: Mapping[str, Sensor],
        correlations: Mapping[tuple[str, str], ArrayLike] | None = None,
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
        # Where each sensor's reading is when all are stacked.
        self.rows = dict(zip(sensors, map(slice, edges, edges[1:]), strict=True))
        self.outputs: int = edges[-1]
        self.traits = reduce(operator.or_, (s.traits for s in sensors.values()), plant.traits)
        self.rank = {name: index for index, name in enumerate(sensors)}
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
        return Lifted(self.plant, self.sensors, self.R)

    @cached_property
    def C(self) -> Matrix:
        """Every sensor's rows, stacked."""
        return np.vstack([sensor.C for sensor in self.sensors.values()])

    @cached_property
    def R(self) -> Matrix:
        """The covariance of all the sensors' noise."""
        return np.asarray(block_diag(*(sensor.R for sensor in self.sensors.values())))

    def stacked(self, readings: Readings) -> Vector:
        """All sensors' readings as one vector, with NaN where there is none."""
        y = np.full(self.outputs, np.nan)
        for name, reading in readings.items():
            y[self.rows[name]] = reading
        return y

    def scheduled(self, step: int, names: Iterable[str] | None = None) -> Readings:
        """Zeros for the sensors that sample at `step`: all that a covariance depends on."""
        sensors = ((name, self.sensors[name]) for name in names or self.sensors)
        return {name: np.zeros(s.outputs) for name, s in sensors if s.samples_at(step)}

    def observation(
        self, step: int, readings: Readings, about: Vector | None = None
    ) -> Observation:
        """The readings stacked in the sensors' order, so that order of arrival changes no bit."""
        if len(readings) == 1 and not self._correlated:
            ((name, reading),) = readings.items()
            return self.sensors[name].observation(step, reading, about)
        names = sorted(readings, key=self.rank.__getitem__)
        if self._scalar and names and (quick := self._scalar_observation(names, readings)):
            return quick
        if self._correlated and names:
            y, C = self.stacked({}), self.C.copy()
            for name in names:
                rows = self.rows[name]
                y[rows], C[rows] = self.sensors[name].linear(step, readings[name], about)
            return Observation.of(y, C, self.R)
        parts = [self.sensors[name].observation(step, readings[name], about) for name in names]
        if not parts:
            return Observation.nothing(self.plant.states)
        return Observation(
            np.concatenate([part.z for part in parts]), np.concatenate([part.H for part in parts])
        )

    def filter(self, step: int, previous: Estimate | None, readings: Readings) -> Estimate:
        """One step of the Kalman filter: x(k|k) from x(k−1|k−1), which is None at step 0.

        For a random model it is the best linear filter, whose state is longer: see `of_plant`.
        """
        if self._random:
            return self.lifted.filter(step, previous, self.stacked(readings))
        prior = self.plant.prior(step, previous)
        return kalman.update(prior, self.observation(step, readings, prior.x))

    def of_plant(self, filtered: Estimate) -> Estimate:
        """The part of what `filter` returned that is the plant's state."""
        n = self.plant.states
        return Estimate(filtered.x[:n], filtered.P[:n, :n]) if self._random else filtered

    @cached_property
    def _scalar(self) -> tuple[Vector, Matrix] | None:
        """Each sensor's whitener and whitened row, if each reads one number through a fixed row."""
        odd = Trait.VARYING | Trait.NONLINEAR | Trait.CORRELATED | Trait.RANDOM
        if self.outputs != len(self.sensors) or self.traits & odd:
            return None
        scales = np.array([whitener(sensor.R).item() for sensor in self.sensors.values()])
        return scales, scales[:, None] * self.C

    def _scalar_observation(self, names: list[str], readings: Readings) -> Observation | None:
        """All at once, which matters with hundreds of sensors. None if a reading is unusual."""
        assert self._scalar
        (scales, H), y = self._scalar, np.concatenate([readings[name] for name in names])
        if y.shape != (len(names),) or not np.isfinite(y).all():
            return None
        rows = [self.rank[name] for name in names]
        return Observation(scales.take(rows) * y, H.take(rows, axis=0))

    def _correlate(self, correlations: Mapping[tuple[str, str], ArrayLike]) -> None:
        for index, ((a, b), value) in enumerate(correlations.items()):
            block, wanted = (
                as_matrix(f"correlations[{index}].R", value),
                self.R[self.rows[a], self.rows[b]],
            )
            if block.shape != wanted.shape:
                raise ModelError(
                    f"correlations[{index}].R is {describe(block)}. Make it {describe(wanted)}: a "
                    f'row for each component of "{a}", and a column for each of "{b}".'
                )
            self.R[self.rows[a], self.rows[b]], self.R[self.rows[b], self.rows[a]] = block, block.T
        if not is_definite(self.R):
            raise ModelError("correlations are too strong for the sensors' own R. Weaken them.")
        self.traits |= Trait.CORRELATED
