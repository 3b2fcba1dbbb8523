"""An innovation gate, which keeps readings that the model cannot explain away from the estimate."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm

from estimation import kalman
from estimation.factored import carried_root, is_well_conditioned, root_of, triangle
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, Vector, identity, invert_definite
from estimation.model import Model, Readings


class Gated(NamedTuple):
    """The state of a gated filter."""

    filtered: Estimate
    shift: Vector  # the correction from `follow`, which is added to the output only

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.filtered.x + self.shift, self.filtered.P)


class Gate:
    """Replaces `Model.filter`, and tests each reading once, when it is first filtered.

    A failed reading is ignored.

    Args:
        model: The plant and its sensors.
        width: A reading fails if it is more than this many standard deviations from the value that
            the prior and the step's other readings imply. So a change that all sensors see passes.
        spread: If given, a reading also fails if it is further than this, in its own units, from
            the median of all sensors' expected readings. This catches a slow drift.
        follow: If true, a sensor's second and later failures in a row still move the states that
            only this sensor measures. A real local change is then not rejected for ever.
        memory: The number of steps for which the results of the tests are kept.
    """

    def __init__(
        self, model: Model, width: float, spread: float | None, follow: bool, memory: int
    ) -> None:
        self._model = model
        self._width = width
        self._spread = spread
        self._memory = memory
        self._failures: list[tuple[int, str]] = []
        self._verdicts: dict[int, dict[str, int]] = {}  # by step and sensor: failures in a row
        self._in_a_row = dict.fromkeys(model.sensors, 0)
        sees = {name: sensor.C.any(axis=0) for name, sensor in model.sensors.items()}
        alone = np.sum(list(sees.values()), axis=0) == 1
        self._private = {name: seen & alone & follow for name, seen in sees.items()}

    def take_failures(self) -> list[tuple[int, str]]:
        """The (step, sensor) of the readings that have failed since this was last called."""
        failures = self._failures
        self._failures = []
        return failures

    def filter(self, step: int, previous: Gated | None, readings: Readings) -> Gated:
        model = self._model
        verdicts = self._verdicts.setdefault(step, {})
        self._verdicts.pop(step - self._memory, None)
        prior = model.plant.prior(step, previous and previous.filtered)
        shift = previous.shift if previous else np.zeros(model.plant.states)
        unshifted = {name: y - model.sensors[name].C @ shift for name, y in readings.items()}
        if untested := readings.keys() - verdicts.keys():
            trusted = {name: y for name, y in unshifted.items() if not verdicts.get(name)}
            failed = self._innovation_failures(step, prior, trusted, untested)
            passed = {name: y for name, y in trusted.items() if name not in failed}
            raw = {name: readings[name] for name in untested}
            failed |= self._spread_failures(step, prior, passed, raw)
            for name in sorted(untested):
                self._in_a_row[name] = self._in_a_row[name] + 1 if name in failed else 0
                verdicts[name] = self._in_a_row[name]
            self._failures += [(step, name) for name in sorted(failed)]
        used = {name: y for name, y in unshifted.items() if not verdicts[name]}
        filtered = kalman.update(prior, model.observation(step, used, prior.x))
        for name in sorted(readings):
            if verdicts[name] > 1 and self._private[name].any():
                z, H = model.sensors[name].observation(step, unshifted[name], filtered.x)
                shift = shift + np.linalg.pinv(H * self._private[name]) @ (z - H @ filtered.x)
        return Gated(filtered, shift)

    def _spread_failures(
        self, step: int, prior: Estimate, passed: Readings, readings: Readings
    ) -> set[str]:
        if self._spread is None:
            return set()
        x, _ = kalman.update(prior, self._model.observation(step, passed, prior.x))
        expected = [sensor.read(step, x) for sensor in self._model.sensors.values()]
        median = np.median(np.hstack(expected))
        return {name for name, y in readings.items() if (np.abs(y - median) > self._spread).any()}

    def _innovation_failures(
        self, step: int, prior: Estimate, readings: Readings, untested: set[str]
    ) -> set[str]:
        """Remove the sensor with the largest normalised innovation, until the rest pass."""
        model = self._model
        failed = set()
        y = model.stacked({})
        C = model.C.copy()
        owners = np.empty(model.outputs, object)
        for name, reading in readings.items():
            at = model.rows[name]
            y[at], C[at] = model.sensors[name].linear(step, reading, prior.x)
            owners[at] = name
        rows = np.flatnonzero(np.isfinite(y))
        while len(rows):
            sizes = _innovation_sizes(
                y[rows] - C[rows] @ prior.x, C[rows], prior.P, model.R_at(step)[np.ix_(rows, rows)]
            )
            sizes *= [owner in untested for owner in owners[rows]]
            if not sizes.max() > self._width:
                break
            worst = owners[rows[sizes.argmax()]]
            failed.add(worst)
            rows = rows[owners[rows] != worst]
        return failed


def _innovation_sizes(innovation: Vector, C: Matrix, P: Matrix, R: Matrix) -> Vector:
    """Each innovation, conditioned on all the others and divided by its standard deviation."""
    S = C @ P @ C.T + R
    if carried_root(P) is None and is_well_conditioned(S):
        Y = invert_definite(S)
        return np.asarray(np.abs(Y @ innovation) / np.sqrt(Y.diagonal()))
    # S = T'T, so S⁻¹ = V V' with V = T⁻¹.
    T = triangle(np.hstack([C @ root_of(P), np.linalg.cholesky(R)]).T)
    V = dtrsm(1.0, T, identity(len(T)))
    return np.asarray(np.abs(V @ (innovation @ V)) / np.linalg.norm(V, axis=1))
