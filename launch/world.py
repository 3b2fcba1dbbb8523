"""Where readings come from: a simulated plant, or a log. Only the launcher has one."""

import hashlib
import json
import sys
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from estimation import Matrix, Model, Trait, Vector
from estimation.linalg import factor

_BLOCK = 64  # steps of noise that are drawn at once
# A run ends before round-off in the state reaches this share of the noise.
_ROUND_OFF_SHARE = 1e-3
_LARGEST_STATE = 1e100  # Its square must still be a double.


class Moment(NamedTuple):
    step: int
    truth: Vector | None  # A log has none.
    readings: dict[str, Vector]  # of the sensors that sampled


class World(Protocol):
    stopped: str | None  # why it ended early, once it has

    def __iter__(self) -> Iterator[Moment]: ...


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """The random numbers for one purpose, which no other stream's use can shift."""
    digest = hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


class Simulation:
    """The plant with its noise, for `steps` steps, or without end if that is 0."""

    def __init__(self, model: Model, seed: int, steps: int) -> None:
        self.model, self.seed, self.steps = model, seed, steps
        self.stopped: str | None = None

    def __iter__(self) -> Iterator[Moment]:
        model, plant, sensors = self.model, self.model.plant, self.model.sensors
        rows = [(name, sensor, model.rows[name]) for name, sensor in sensors.items()]
        weights = self._round_off_weights(model.C)
        process = self._noise([("plant",)], [plant.Q])
        # Noise is drawn for the steps that a sensor skips too, so runs at other rates stay paired.
        sensing = self._noise(
            [("sensor", name) for name in sensors],
            [sensor.R for sensor in sensors.values()],
            model.R if Trait.CORRELATED in model.traits else None,
        )
        constant = not model.traits & (Trait.VARYING | Trait.NONLINEAR)

        x = plant.x0 + next(self._noise([("start",)], [plant.P0]))
        for step in range(self.steps) if self.steps else count():
            if not (weights @ np.abs(x)).max() <= 1:
                self.stopped = (
                    f"The run stopped after {step} steps: the state reached {np.abs(x).max():.1e}, "
                    "where doubles begin to lose the noise. Study an unstable plant with many "
                    "short runs."
                )
                return
            exact = model.C @ x if constant else np.hstack([s.read(step, x) for _, s, _ in rows])
            y = exact + next(sensing)
            yield Moment(step, x, {name: y[at] for name, s, at in rows if s.samples_at(step)})
            x = plant.move(step, x) + next(process)

    def _noise(
        self,
        purposes: list[tuple[str, ...]],
        covariances: list[Matrix],
        joint: Matrix | None = None,
    ) -> Iterator[Vector]:
        """Each step's noise from several sources, end to end: independent, unless `joint`."""
        roots = [factor(M) if joint is None else np.eye(len(M)) for M in covariances]
        streams = [(stream(self.seed, *why), L) for why, L in zip(purposes, roots, strict=True)]
        mixing = None if joint is None else factor(joint).T
        while True:
            block = np.hstack([rng.standard_normal((_BLOCK, len(L))) @ L.T for rng, L in streams])
            yield from block if mixing is None else block @ mixing

    def _round_off_weights(self, C: Matrix) -> Matrix:
        """W such that an entry of W |x| exceeds 1 when x is too large for some noise to show."""
        sensing = np.concatenate([s.R.diagonal() for s in self.model.sensors.values()])
        process = self.model.plant.Q.diagonal()
        per_state = np.divide(1, np.sqrt(process), out=np.zeros_like(process), where=process > 0)
        in_noise_units = np.vstack([np.abs(C) / np.sqrt(sensing)[:, None], np.diag(per_state)])
        limit = _ROUND_OFF_SHARE / sys.float_info.epsilon
        return np.asarray(in_noise_units / limit + 1 / _LARGEST_STATE)


class Playback:
    """A real log: a row a step, a column a sensor, NaN where there is no reading."""

    stopped: str | None = None

    def __init__(self, names: list[str], values: Matrix, earlier: Vector) -> None:
        self.names, self.values = names, values
        self.earlier = earlier  # each sensor's last value before the first row

    def __iter__(self) -> Iterator[Moment]:
        for step, row in enumerate(self.values):
            present = np.flatnonzero(np.isfinite(row))
            yield Moment(step, None, {self.names[i]: row[i : i + 1] for i in present})
