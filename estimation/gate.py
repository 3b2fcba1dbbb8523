"""An innovation gate, which keeps readings that the model cannot explain away from the estimate."""

from typing import NamedTuple

import numpy as np

from estimation import kalman
from estimation.gaussian import Estimate
from estimation.linalg import Vector, invert_definite
from estimation.model import Model, Readings


class Gated(NamedTuple):
    filtered: Estimate
    shift: Vector  # what sensors that are followed add to it. It never enters the filter.

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.filtered.x + self.shift, self.filtered.P)


class Gate:
    """Stands in for `Model.filter`. Each reading is judged once, when it is first filtered.

    A reading fails if it is over `width` deviations from what the prior and the step's other
    readings imply, so a change that all sensors see passes. With `spread`, it also fails if it is
    further than that from the median of what all sensors should read, which catches a slow drift.

    A failed reading is ignored. With `follow`, the second and later in a row still move the states
    that their sensor alone sees, and no others: a real local change is then not locked out.
    """

    def __init__(
        self, model: Model, width: float, spread: float | None, follow: bool, memory: int
    ) -> None:
        self._model, self._width, self._spread, self._memory = model, width, spread, memory
        self._failures: list[tuple[int, str]] = []
        self._verdicts: dict[int, dict[str, int]] = {}  # by step and sensor: failures in a row
        self._in_a_row = dict.fromkeys(model.sensors, 0)
        sees = {name: sensor.C.any(axis=0) for name, sensor in model.sensors.items()}
        alone = np.sum(list(sees.values()), axis=0) == 1
        self._private = {name: seen & alone & follow for name, seen in sees.items()}

    def take_failures(self) -> list[tuple[int, str]]:
        """The (step, sensor) of the readings that have failed since this was last called."""
        failures, self._failures = self._failures, []
        return failures

    def filter(self, step: int, previous: Gated | None, readings: Readings) -> Gated:
        model, verdicts = self._model, self._verdicts.setdefault(step, {})
        self._verdicts.pop(step - self._memory, None)
        prior = model.plant.prior(step, previous and previous.filtered)
        shift = previous.shift if previous else np.zeros(model.plant.states)
        unshifted = {name: y - model.sensors[name].C @ shift for name, y in readings.items()}
        if fresh := readings.keys() - verdicts.keys():
            trusted = {name: y for name, y in unshifted.items() if not verdicts.get(name)}
            failed = self._surprising(step, prior, trusted, fresh)
            passed = {name: y for name, y in trusted.items() if name not in failed}
            failed |= self._strayed(step, prior, passed, {name: readings[name] for name in fresh})
            for name in sorted(fresh):
                verdicts[name] = self._in_a_row[name] = (self._in_a_row[name] + 1) * (
                    name in failed
                )
            self._failures += [(step, name) for name in sorted(failed)]
        used = {name: y for name, y in unshifted.items() if not verdicts[name]}
        filtered = kalman.update(prior, model.observation(step, used, prior.x))
        for name in sorted(readings):
            if verdicts[name] > 1 and self._private[name].any():
                z, H = model.sensors[name].observation(step, unshifted[name], filtered.x)
                shift = shift + np.linalg.pinv(H * self._private[name]) @ (z - H @ filtered.x)
        return Gated(filtered, shift)

    def _strayed(
        self, step: int, prior: Estimate, passed: Readings, readings: Readings
    ) -> set[str]:
        if self._spread is None:
            return set()
        x, _ = kalman.update(prior, self._model.observation(step, passed, prior.x))
        median = np.median(np.hstack([s.read(step, x) for s in self._model.sensors.values()]))
        return {name for name, y in readings.items() if (np.abs(y - median) > self._spread).any()}

    def _surprising(
        self, step: int, prior: Estimate, readings: Readings, fresh: set[str]
    ) -> set[str]:
        model, failed = self._model, set()
        y, C = model.stacked({}), model.C.copy()
        owners = np.empty(model.outputs, object)
        for name, reading in readings.items():
            at = model.rows[name]
            (y[at], C[at]), owners[at] = model.sensors[name].linear(step, reading, prior.x), name
        rows = np.flatnonzero(np.isfinite(y))
        while len(rows):
            Y = invert_definite(C[rows] @ prior.P @ C[rows].T + model.R[np.ix_(rows, rows)])
            # Each innovation, given all the others, in its own deviations.
            sizes = np.abs(Y @ (y[rows] - C[rows] @ prior.x)) / np.sqrt(Y.diagonal())
            sizes *= [owner in fresh for owner in owners[rows]]
            if not sizes.max() > self._width:
                break
            failed.add(worst := owners[rows[sizes.argmax()]])
            rows = rows[owners[rows] != worst]
        return failed
