"""Where readings come from: a simulated plant, or a log. Only the launcher has one."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from estimation import Matrix, Model, ModelError, Sensor, Trait, Vector
from estimation.linalg import compact, factor
from estimation.random_parts import RandomPlant, RandomSensor

_BLOCK = 64  # steps of noise that are drawn at once
# A run ends before round-off in the state reaches this share of the noise.
_ROUND_OFF_SHARE = 1e-3
_LARGEST_STATE = 1e100  # Its square must still be a double.


class Sample(NamedTuple):
    """The true state and the readings of one step."""

    step: int
    truth: Vector | None  # A log has none.
    readings: dict[str, Vector]  # of the sensors that sampled


class DataSource(Protocol):
    """Yields a sample for each step of a run."""

    stopped: str | None  # why it ended early, once it has

    def __iter__(self) -> Iterator[Sample]: ...


def random_stream(seed: int, *purpose: str) -> np.random.Generator:
    """The random numbers of `seed` for one `purpose`. Using another stream never shifts them."""
    digest = hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


class Simulation:
    """Simulates `model` with the noises of `seed`, for `steps` steps (0 means without end)."""

    def __init__(self, model: Model, seed: int, steps: int) -> None:
        self.model = model
        self.seed = seed
        self.steps = steps
        self.stopped: str | None = None

    def __iter__(self) -> Iterator[Sample]:
        model = self.model
        plant = model.plant
        sensors = model.sensors
        readings_of = _splitter(model)
        all_weights = self._round_off_weights(model.C)
        # While ‖x‖ is under half this, the test of round-off cannot fail, and need not be made.
        safe_norm = 1 / (all_weights.sum(axis=1).max() + plant.states / _LARGEST_STATE)
        safe_square = float(safe_norm / 2) ** 2
        weights = compact(all_weights)
        process_noise = self._process_noise()
        # Noise is drawn for the steps that a sensor skips too, so runs at other rates stay paired.
        sensor_noise = self._sensor_noise()
        constant = not model.traits & (Trait.VARYING | Trait.NONLINEAR)
        A = compact(plant.A) if constant else plant.A
        C = compact(model.C)
        random_parts = _RandomParts(model, self.seed) if Trait.RANDOM in model.traits else None

        x = plant.x0 + next(self._noise([("start",)], [plant.P0]))
        for step in range(self.steps) if self.steps else count():
            # The test is negated so that a state of NaN stops the run too.
            if not (np.vdot(x, x) < safe_square or _keeps_noise(x, weights)):
                self.stopped = (
                    f"The run stopped after {step} steps: the state reached "
                    f"{np.abs(x).max():.1e}, where doubles begin to lose the noise. Study an "
                    "unstable plant with many short runs."
                )
                return
            y: Vector
            if random_parts:
                y = random_parts.read(step, x)
            elif constant:
                y = C @ x
            else:
                y = np.hstack([sensor.read(step, x) for sensor in sensors.values()])
            y = y + next(sensor_noise)
            if not constant:
                self._check_finite(step, x, y)
            yield Sample(step, x, dict(model.with_feedthrough(step, readings_of(step, y))))
            moved = plant.move(step, x) if A is plant.A else A @ x + plant.B @ plant.input(step)
            moved = moved + next(process_noise)
            x = moved + random_parts.move(x) if random_parts else moved

    def _check_finite(self, step: int, x: Vector, y: Vector) -> None:
        for name, rows in self.model.rows.items():
            if not np.isfinite(y[rows]).all():
                raise ModelError(f'g of sensor "{name}" gave {y[rows]} in step {step}, at x = {x}.')

    def _process_noise(self) -> Iterator[Vector]:
        plant = self.model.plant
        if plant.noise_varies:
            return self._changing_noise([("plant",)], [plant.states], plant.Q_at)
        return self._noise([("plant",)], [plant.Q])

    def _sensor_noise(self) -> Iterator[Vector]:
        model = self.model
        sensors = model.sensors.values()
        purposes: list[tuple[str, ...]] = [("sensor", name) for name in model.sensors]
        correlated = Trait.CORRELATED in model.traits
        if not model.noise_varies:
            covariances = [sensor.R for sensor in sensors]
            return self._noise(purposes, covariances, joint=model.R if correlated else None)
        if correlated:
            sizes = [sensor.outputs for sensor in sensors]
            return self._changing_noise(purposes, sizes, model.R_at)
        noises = [
            self._changing_noise([purpose], [sensor.outputs], sensor.R_at)
            for purpose, sensor in zip(purposes, sensors, strict=True)
        ]
        return map(np.concatenate, zip(*noises, strict=True))

    def _changing_noise(
        self,
        purposes: list[tuple[str, ...]],
        sizes: list[int],
        covariance_at: Callable[[int], Matrix],
    ) -> Iterator[Vector]:
        """As `_noise` and from the same random numbers, with a joint covariance for each step."""
        for step, unit in enumerate(self._noise(purposes, [np.eye(size) for size in sizes])):
            yield factor(covariance_at(step)) @ unit

    def _noise(
        self,
        purposes: list[tuple[str, ...]],
        covariances: list[Matrix],
        joint: Matrix | None = None,
    ) -> Iterator[Vector]:
        """Yield each step's noises, stacked. They are independent unless `joint` is given."""
        roots = [factor(M) if joint is None else np.eye(len(M)) for M in covariances]
        streams = [
            (random_stream(self.seed, *purpose), compact(L.T))
            for purpose, L in zip(purposes, roots, strict=True)
        ]
        mixing = None if joint is None else factor(joint).T
        while True:
            block = np.hstack([rng.standard_normal((_BLOCK, U.shape[0])) @ U for rng, U in streams])
            yield from block if mixing is None else block @ mixing

    def _round_off_weights(self, C: Matrix) -> Matrix:
        """W such that an entry of W |x| exceeds 1 when x is too large for some noise to show."""
        model = self.model
        n = self.model.plant.states
        sensing = np.concatenate([sensor.R.diagonal() for sensor in model.sensors.values()])
        noise = np.concatenate([sensing, model.plant.Q.diagonal()])
        per_unit = np.divide(1, np.sqrt(noise), out=np.zeros_like(noise), where=noise > 0)
        in_noise_units = np.vstack([np.abs(C), np.eye(n)]) * per_unit[:, None]
        if Trait.RANDOM in model.traits:  # Its noise may be all in w, and none in Q.
            sizes = np.sqrt(model.lifted.at(0).Q.diagonal()[:n])
            in_noise_units[-n:] = np.diag(np.divide(1, sizes, out=np.zeros(n), where=sizes > 0))
        limit = _ROUND_OFF_SHARE / sys.float_info.epsilon
        return np.asarray(in_noise_units / limit)


def _keeps_noise(x: Vector, weights: Matrix) -> bool:
    """Whether the state is small enough for every noise to show, by its round-off `weights`."""
    size = np.abs(x)
    return bool((weights @ size).max() + size.sum() / _LARGEST_STATE <= 1)


def _splitter(model: Model) -> Callable[[int, Vector], dict[str, Vector]]:
    """Make the function that divides a step's stacked readings among the sensors that sample."""
    sensors = model.sensors
    count = len(sensors)
    are_alike = all(sensor.outputs * count == model.outputs for sensor in sensors.values())
    if are_alike and all(map(_always_samples, sensors.values())):
        return lambda _, y: dict(zip(sensors, y.reshape(count, -1), strict=False))
    layout = [(name, sensor, model.rows[name]) for name, sensor in sensors.items()]
    return lambda step, y: {name: y[rows] for name, each, rows in layout if each.samples_at(step)}


def _always_samples(sensor: Sensor) -> bool:
    has_own_schedule = type(sensor).samples_at is not Sensor.samples_at
    return sensor.every == 1 and sensor.start == 0 and not has_own_schedule


class _RandomParts:
    """The random matrices and the common noise η, drawn afresh in each step."""

    def __init__(self, model: Model, seed: int) -> None:
        self._model = model
        self._size = model.lifted.common
        self._common = random_stream(seed, "common")
        self._plant = random_stream(seed, "plant matrix")
        self._sensors = {name: random_stream(seed, "sensor matrix", name) for name in model.sensors}
        self._previous, self._now = self._common.standard_normal((2, self._size))

    def read(self, step: int, x: Vector) -> Vector:
        """Return all the readings, without their white noise."""
        readings = []
        for name, sensor in self._model.sensors.items():
            random = self._sensors[name]
            y = sensor.read(step, x)
            if isinstance(sensor, RandomSensor):
                y = y + random.standard_normal(len(sensor.C_noise)) @ (sensor.C_noise @ x)
                y = sensor.gain.quantile(random.random()) * y
                y = y + _common_noise(sensor.v, previous=self._previous, now=self._now)
            readings.append(y)
        return np.concatenate(readings)

    def move(self, x: Vector) -> Vector | float:
        """Advance η by one step, and return what the random parts add to the next state."""
        plant = self._model.plant
        self._previous = self._now
        self._now = self._common.standard_normal(self._size)
        if not isinstance(plant, RandomPlant):
            return 0.0
        multiplicative = self._plant.standard_normal(len(plant.A_noise)) @ (plant.A_noise @ x)
        return np.asarray(
            multiplicative + _common_noise(plant.w, now=self._previous, next=self._now)
        )


def _common_noise(loadings: dict[str, Matrix], **noises: Vector) -> Vector | float:
    return sum(matrix @ noises[key] for key, matrix in loadings.items())


class LogSource:
    """Plays the readings of a real log.

    Args:
        names: The ids of the sensors.
        values: The readings minus any D u, of shape (steps, sensors), with NaN where there is none.
        earlier: Each sensor's last value before the first row, of shape (sensors,).
        measured: The readings with D u in them, if some sensor has feedthrough.
    """

    stopped: str | None = None

    def __init__(
        self, names: list[str], values: Matrix, earlier: Vector, measured: Matrix | None = None
    ) -> None:
        self.names = names
        self.values = values
        self.earlier = earlier
        self._measured = values if measured is None else measured

    def __iter__(self) -> Iterator[Sample]:
        for step, row in enumerate(self._measured):
            present = np.flatnonzero(np.isfinite(row))
            yield Sample(step, None, {self.names[i]: row[i : i + 1] for i in present})
