"""Scoring without the truth, by how well the readings that had not arrived were predicted."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimation import Estimate, Matrix, Model, Setting, Vector, update
from estimation.linalg import whitener
from estimation.setting import BASE
from launch.results.metrics.accuracy import Mean, Score
from launch.results.metrics.coverage import Coverage
from launch.results.metrics.information_flow import InformationFlow
from launch.system.data_source import LogSource
from launch.system.names import location_of
from launch.system.stepper import StepReport

Mask = NDArray[np.bool_]  # an entry for each sensor


class HeldOutScore:
    """Scores estimates on a log's held-out readings.

    A reading is held out at a participant if it cannot have arrived there by the end of its step.

    Args:
        setting: The model and the network.
        log: The readings.

    Attributes:
        hold: By location, the squared error of repeating the last value.
        coverage: By estimator, how well its variances fit the held-out readings.
    """

    def __init__(self, setting: Setting, log: LogSource) -> None:
        self.coverage: dict[str, Coverage] = defaultdict(lambda: Coverage(log.names))
        self.hold = {"nodes": Mean(), "base": Mean()}
        self._log = log
        self._model = setting.model
        self._C = setting.model.C
        self._column = {name: index for index, name in enumerate(log.names)}
        # A late packet cannot bring a reading of the present step, so no memory is needed.
        self._flow = InformationFlow(
            log.names, rounds=setting.rounds, links=set(setting.graph.arcs), memory=0
        )
        self._last_values = {name: log.earlier.copy() for name in [*log.names, BASE]}
        self._last_steps_at_base = np.full(len(log.names), -1)
        self._row: Vector = np.empty(0)  # the readings of the present step
        self._held_out: dict[str, Mask] = {}  # by participant

    def advance(self, step: int, reports: Mapping[str, StepReport]) -> None:
        """Take in the inboxes of the next step, and score repeating the last value."""
        self._row = self._log.values[step]
        present = np.isfinite(self._row)
        self._flow.advance(step, reports)
        arrived = {name: self._flow.known[name] == step for name in self._log.names}
        for name, mask in arrived.items():
            np.copyto(self._last_values[name], self._row, where=mask & present)
        if BASE in reports:
            self._store_uplinked_values(reports[BASE])
            arrived[BASE] = self._last_steps_at_base == step
        for name in reports:
            self._held_out[name] = present & ~arrived[name]
            total, count = self._squared_error_of(name, self._last_values[name])
            self.hold[location_of(name)].add(total, count)

    def squared_error(self, name: str, x: Vector) -> tuple[float, int]:
        """The summed squared error of C x on the readings held out at `name`, and their count."""
        return self._squared_error_of(name, self._C @ x)

    def add_nis(self, key: str, name: str, x: Vector, P: Matrix) -> tuple[float, int]:
        """Add to the coverage of the estimator `key`, and return its summed NIS and their count."""
        held_out = self._held_out[name]
        squares = _normalised_squares(self._model, held_out, self._row, Estimate(x, P))
        self.coverage[key].add(held_out, squares)
        return float(squares.sum()), len(squares)

    def _squared_error_of(self, name: str, predicted: Vector) -> tuple[float, int]:
        errors = (predicted - self._row)[self._held_out[name]]
        return float(errors @ errors), len(errors)

    def _store_uplinked_values(self, report: StepReport) -> None:
        """Keep each sensor's newest value. A packet counts only for its sender's own reading."""
        for _, sender, sent_step, _ in report.inbox:
            column = self._column[sender]
            if sent_step <= self._last_steps_at_base[column]:
                continue
            value = self._log.values[sent_step, column]
            if np.isfinite(value):
                self._last_steps_at_base[column] = sent_step
                self._last_values[BASE][column] = value


class ModelScore:
    """Scores a log's model, by the innovations of a Kalman filter that gets every reading.

    Args:
        model: The plant and its sensors.
        log: The readings.
        score: Where to add the normalised innovation squared (NIS).

    Attributes:
        coverage: How well the filter's variances fit its innovations.
    """

    def __init__(self, model: Model, log: LogSource, score: Score) -> None:
        self.coverage = Coverage(log.names)
        self._model = model
        self._log = log
        self._score = score
        self._estimate: Estimate | None = None

    def advance(self, step: int, readings: Mapping[str, Vector]) -> None:
        """Score and filter the readings of the next step."""
        prior = self._model.plant.prior(step, self._estimate)
        observation = self._model.observation(step, readings, prior.x)
        z, H = observation
        if len(z):
            innovation = whitener(H @ prior.P @ H.T + np.eye(len(z))) @ (z - H @ prior.x)
            self._score.add_nis("", float(innovation @ innovation), len(z))
            row = self._log.values[step]
            present = np.isfinite(row)
            self.coverage.add(present, _normalised_squares(self._model, present, row, prior))
        self._score.end_step()
        self._estimate = update(prior, observation)


def _normalised_squares(model: Model, sensors: Mask, row: Vector, estimate: Estimate) -> Vector:
    """The squared errors of C x at `sensors`, each divided by its variance in C P C' + R."""
    C = model.C[sensors]
    variances = ((C @ estimate.P) * C).sum(axis=1) + model.R.diagonal()[sensors]
    return np.asarray((C @ estimate.x - row[sensors]) ** 2 / variances)
