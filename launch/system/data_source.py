"""Where readings come from: a simulated plant, or a log. Only the launcher has one."""

import hashlib
import json
import sys
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from estimation import Matrix, Model, ModelError, Trait, Vector
from estimation.linalg import compact, factor
from estimation.random_parts import RandomPlant, RandomSensor

_BLOCK = 64  # steps of noise that are drawn at once
# A run ends before round-off in the state reaches this share of the noise.
_ROUND_OFF_SHARE = 1e-3
_LARGEST_STATE = 1e100  # Its square must still be a double.


class Sample(NamedTuple):
    step: int
    truth: Vector | None  # A log has none.
    readings: dict[str, Vector]  # of the sensors that sampled


class DataSource(Protocol):
    stopped: str | None  # why it ended early, once it has

    def __iter__(self) -> Iterator[Sample]: ...


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """The random numbers for one purpose, which no other stream's use can shift."""
    digest = hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


class Simulation:
    """The plant with its noise, for `steps` steps, or without end if that is 0."""

    def __init__(self, model: Model, seed: int, steps: int) -> None:
        self.model, self.seed, self.steps = model, seed, steps
        self.stopped: str | None = None

    def __iter__(self) -> Iterator[Sample]:
        model, plant, sensors = self.model, self.model.plant, self.model.sensors
        rows = [(name, sensor, model.rows[name]) for name, sensor in sensors.items()]
        weights, C = compact(self._round_off_weights(model.C)), compact(model.C)
        process = self._noise([("plant",)], [plant.Q])
        # Noise is drawn for the steps that a sensor skips too, so runs at other rates stay paired.
        sensing = self._noise(
            [("sensor", name) for name in sensors],
            [sensor.R for sensor in sensors.values()],
            model.R if Trait.CORRELATED in model.traits else None,
        )
        constant = not model.traits & (Trait.VARYING | Trait.NONLINEAR)
        A = compact(plant.A) if constant else plant.A
        chance = _Randomness(model, self.seed) if Trait.RANDOM in model.traits else None

        x = plant.x0 + next(self._noise([("start",)], [plant.P0]))
        for step in range(self.steps) if self.steps else count():
            size = np.abs(x)
            if not (weights @ size).max() + size.sum() / _LARGEST_STATE <= 1:
                self.stopped = (
                    f"The run stopped after {step} steps: the state reached {np.abs(x).max():.1e}, "
                    "where doubles begin to lose the noise. Study an unstable plant with many "
                    "short runs."
                )
                return
            exact = C @ x if constant else np.hstack([s.read(step, x) for _, s, _ in rows])
            y = (chance.read(step, x) if chance else exact) + next(sensing)
            for name, _, at in rows if not constant else ():
                if not np.isfinite(y[at]).all():
                    raise ModelError(
                        f'g of sensor "{name}" gave {y[at]} in step {step}, at x = {x}.'
                    )
            yield Sample(step, x, {name: y[at] for name, s, at in rows if s.samples_at(step)})
            moved = plant.move(step, x) if A is plant.A else A @ x + plant.B @ plant.input(step)
            x = moved + next(process) + (chance.move(x) if chance else 0)

    def _noise(
        self,
        purposes: list[tuple[str, ...]],
        covariances: list[Matrix],
        joint: Matrix | None = None,
    ) -> Iterator[Vector]:
        """Each step's noise from several sources, end to end: independent, unless `joint`."""
        roots = [factor(M) if joint is None else np.eye(len(M)) for M in covariances]
        streams = [
            (stream(self.seed, *why), compact(L.T)) for why, L in zip(purposes, roots, strict=True)
        ]
        mixing = None if joint is None else factor(joint).T
        while True:
            block = np.hstack([rng.standard_normal((_BLOCK, U.shape[0])) @ U for rng, U in streams])
            yield from block if mixing is None else block @ mixing

    def _round_off_weights(self, C: Matrix) -> Matrix:
        """W such that an entry of W |x| exceeds 1 when x is too large for some noise to show."""
        model, n = self.model, self.model.plant.states
        sensing = np.concatenate([sensor.R.diagonal() for sensor in model.sensors.values()])
        noise = np.concatenate([sensing, model.plant.Q.diagonal()])
        per_unit = np.divide(1, np.sqrt(noise), out=np.zeros_like(noise), where=noise > 0)
        in_noise_units = np.vstack([np.abs(C), np.eye(n)]) * per_unit[:, None]
        if Trait.RANDOM in model.traits:  # Its noise may be all in w, and none in Q.
            sizes = np.sqrt(model.lifted.at(0).Q.diagonal()[:n])
            in_noise_units[-n:] = np.diag(np.divide(1, sizes, out=np.zeros(n), where=sizes > 0))
        limit = _ROUND_OFF_SHARE / sys.float_info.epsilon
        return np.asarray(in_noise_units / limit)


class _Randomness:
    """The random matrices and the common noise η, drawn afresh in each step."""

    def __init__(self, model: Model, seed: int) -> None:
        self._model, self._size = model, model.lifted.common
        self._common, self._plant = stream(seed, "common"), stream(seed, "plant matrix")
        self._sensors = {name: stream(seed, "sensor matrix", name) for name in model.sensors}
        self._previous, self._now = self._common.standard_normal((2, self._size))

    def read(self, step: int, x: Vector) -> Vector:
        """Every reading, but for its white noise."""
        readings = []
        for sensor, random in zip(
            self._model.sensors.values(), self._sensors.values(), strict=True
        ):
            y = sensor.read(step, x)
            if isinstance(sensor, RandomSensor):
                y = y + random.standard_normal(len(sensor.C_noise)) @ (sensor.C_noise @ x)
                y = sensor.gain.quantile(random.random()) * y
                y = y + _loaded(sensor.v, previous=self._previous, now=self._now)
            readings.append(y)
        return np.concatenate(readings)

    def move(self, x: Vector) -> Vector | float:
        """What they add to the next state."""
        plant = self._model.plant
        self._previous, self._now = self._now, self._common.standard_normal(self._size)
        if not isinstance(plant, RandomPlant):
            return 0.0
        shaken = self._plant.standard_normal(len(plant.A_noise)) @ (plant.A_noise @ x)
        return np.asarray(shaken + _loaded(plant.w, now=self._previous, next=self._now))


def _loaded(loadings: dict[str, Matrix], **noises: Vector) -> Vector | float:
    return sum(matrix @ noises[key] for key, matrix in loadings.items())


class LogSource:
    """A real log: a row a step, a column a sensor, NaN where there is no reading."""

    stopped: str | None = None

    def __init__(self, names: list[str], values: Matrix, earlier: Vector) -> None:
        self.names, self.values = names, values
        self.earlier = earlier  # each sensor's last value before the first row

    def __iter__(self) -> Iterator[Sample]:
        for step, row in enumerate(self.values):
            present = np.flatnonzero(np.isfinite(row))
            yield Sample(step, None, {self.names[i]: row[i : i + 1] for i in present})
