"""Scoring without truth: how well were the readings guessed that had not yet arrived?"""

from collections.abc import Mapping

import numpy as np

from estimation import Estimate, Matrix, Model, Vector, update
from estimation.linalg import whitener
from estimation.setting import BASE
from launch.results.metrics.accuracy import Mean
from launch.system.data_source import LogSource
from launch.system.names import location_of
from launch.system.stepper import StepReport


class HeldOutScore:
    """Tracks which of a log's readings had reached each party by the end of their step."""

    def __init__(self, model: Model, log: LogSource, hold: dict[str, Mean]) -> None:
        self.hold = hold  # by side, the squared error of holding the last value
        self.nis = Mean()  # of the central filter's innovations, which says if the model is honest
        self._log, self._model, self._R = log, model, model.R.diagonal()
        self._central: Estimate | None = None
        self._C = model.C
        self._column = {name: index for index, name in enumerate(log.names)}
        self._held = {name: log.earlier.copy() for name in [*log.names, BASE]}
        self._held_step = np.full(len(log.names), -1)  # at the base station
        self._unseen: dict[str, np.typing.NDArray[np.bool_]] = {}

    def advance(
        self, step: int, readings: Mapping[str, Vector], reports: Mapping[str, StepReport]
    ) -> None:
        """Take in a step's inboxes, and score holding the last value."""
        self._row = row = self._log.values[step]
        present = np.isfinite(row)
        prior = self._model.plant.prior(step, self._central)
        z, H = observation = self._model.observation(step, readings, prior.x)
        if len(z):
            white = whitener(H @ prior.P @ H.T + np.eye(len(z))) @ (z - H @ prior.x)
            self.nis.add(float(white @ white), len(z))
        self._central = update(prior, observation)
        reached = self._reached_nodes(step, reports)
        for name, seen in reached.items():
            np.copyto(self._held[name], row, where=seen & present)
        if BASE in reports:
            reached[BASE] = self._reached_base(step, reports[BASE])
        for name, seen in ((name, reached[name]) for name in reports):
            self._unseen[name] = present & ~seen
            self.hold[location_of(name)].add(*self._miss(name, self._held[name]))

    def miss(self, name: str, x: Vector) -> tuple[float, int]:
        """The summed squared error of an estimate on a party's unseen readings, and their count."""
        return self._miss(name, self._C @ x)

    def surprise(self, name: str, x: Vector, P: Matrix) -> tuple[float, int]:
        """As `miss`, with each square divided by the variance that the estimate claims for it."""
        C, unseen = self._C[self._unseen[name]], self._unseen[name]
        variances = ((C @ P) * C).sum(axis=1) + self._R[unseen]
        return float(((C @ x - self._row[unseen]) ** 2 / variances).sum()), len(C)

    def _miss(self, name: str, guess: Vector) -> tuple[float, int]:
        error = (guess - self._row)[self._unseen[name]]
        return float(error @ error), len(error)

    def _reached_base(self, step: int, report: StepReport) -> np.typing.NDArray[np.bool_]:
        for _, sender, sent, _ in report.inbox:
            column = self._column[sender]
            if sent > self._held_step[column] and np.isfinite(self._log.values[sent, column]):
                self._held_step[column] = sent
                self._held[BASE][column] = self._log.values[sent, column]
        return np.asarray(self._held_step == step)

    def _reached_nodes(
        self, step: int, reports: Mapping[str, StepReport]
    ) -> dict[str, np.typing.NDArray[np.bool_]]:
        """A reading has reached a node if a chain of this step's packets could have brought it."""
        known = dict(zip(self._log.names, np.eye(len(self._column), dtype=bool), strict=True))
        hops = sorted(
            (slot, sent_slot, sender, name)
            for name in known.keys() & reports.keys()
            for slot, sender, sent, sent_slot in reports[name].inbox
            if sent == step and sender != BASE
        )
        at_start = [known.copy()]  # of each slot
        for slot, sent_slot, sender, name in hops:
            while len(at_start) <= slot:
                at_start.append(known.copy())
            known[name] = known[name] | at_start[sent_slot][sender]
        return known
