"""What figures need of a record, in memory that does not grow with its length."""

import math
from functools import cached_property

import numpy as np

from estimation import Matrix, Vector
from estimation.setting import BASE
from launch.results.record.reader import Record
from launch.results.record.schema import from_blob
from netem.packet import DELIVERED, LOST, SECOND

_MOST_POINTS = 400


class Series:
    """A long run is thinned for trajectories, and averaged in bins for errors."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.names = record.config.names
        self.keys: list[str] = list(record.summary["estimators"])
        self.stride = max(1, math.ceil(record.steps / _MOST_POINTS))
        self.steps = np.arange(0, record.steps, self.stride)
        self.on_log = record.config.log is not None

    @cached_property
    def truth(self) -> Matrix:
        return self._thinned("SELECT step, x FROM truth WHERE 1")

    def place_of(self, key: str, state: int = 0) -> str:
        """The place at which an estimator is shown: the first one that estimates `state`."""
        location, _, label = key.partition("/")
        if location == "base":
            return BASE
        state_indices = self.record.state_indices.get(label, {})
        places = (name for name, indices in state_indices.items() if state in indices)
        return next(places, self.names[0])

    def estimates(self, key: str, place: str) -> tuple[Matrix, Matrix]:
        """An estimator's x at `place`, and its standard deviations."""
        label = key.partition("/")[2]
        query = "SELECT step, {} FROM estimates WHERE place = ? AND estimator = ?"
        x = self._thinned(query.format("x"), place, label)
        variances = self._thinned(query.format("variance"), place, label)
        return x, np.sqrt(np.abs(variances))

    def readings(self, name: str) -> Vector:
        """The first component of a sensor's readings."""
        values = np.full(len(self.steps), np.nan)
        query = "SELECT step, y FROM readings WHERE sensor = ? AND step % ? = 0 AND step < ?"
        for step, y in self.record.rows(query, name, self.stride, self.record.steps):
            values[step // self.stride] = from_blob(y)[0]
        return values

    def errors(self, key: str) -> tuple[Vector, Vector]:
        """Each bin's mean squared error over all places, and its first NEES at one place."""
        location, _, label = key.partition("/")
        query = (
            "SELECT step / ?1, total(squared_error), count(DISTINCT step), count(squared_error), "
            "avg(CASE WHEN place = ?2 AND step % ?1 = 0 THEN nees END) FROM estimates "
            "WHERE estimator = ?3 AND (place = 'base') = ?4 AND step < ?5 GROUP BY 1"
        )
        rows = self.record.rows(
            query, self.stride, self.place_of(key), label, location == "base", self.record.steps
        )
        is_partial = location == "nodes" and label in self.record.state_indices
        query = "SELECT step / ?, total(squared_error) FROM away WHERE estimator = ? GROUP BY 1"
        absent_errors = dict(self.record.rows(query, self.stride, label)) if is_partial else {}
        errors = np.full(len(self.steps), np.nan)
        nees = np.full(len(self.steps), np.nan)
        for index, total, steps, count, first_nees in rows:
            if count:
                total += absent_errors.get(index, 0)
                # The sensors' shares of a partial estimate add up to one error in each step.
                errors[index] = total / (steps if is_partial else count)
                nees[index] = first_nees
        return errors, nees

    def central_errors(self) -> Vector:
        """The central filter's mean squared error in each bin."""
        total = np.zeros(len(self.steps))
        count = np.zeros(len(self.steps))
        query = (
            "SELECT step, truth.x, central.x FROM truth JOIN central USING (step) WHERE step < ?"
        )
        for step, truth, central in self.record.rows(query, self.record.steps):
            total[step // self.stride] += ((from_blob(truth) - from_blob(central)) ** 2).sum()
            count[step // self.stride] += 1
        return total / np.maximum(count, 1)

    def link_losses(self) -> dict[tuple[str, str], float]:
        """By directed link, the share of its packets that were lost or dropped."""
        query = (
            "SELECT sender, receiver, avg(fate IN ('lost', 'dropped')) FROM packets "
            "WHERE copy = 0 GROUP BY 1, 2"
        )
        return {(sender, receiver): loss for sender, receiver, loss in self.record.rows(query)}

    def arrivals(self, most_steps: int) -> dict[tuple[str, str], dict[int, float]]:
        """By link and step, how many steps late its first packet was: ∞ if lost, −∞ if dropped."""
        period_ns = self.record.config.period * SECOND
        lateness: dict[tuple[str, str], dict[int, float]] = {}
        query = (
            "SELECT sender, receiver, step, min(slot), fate, delay_ns FROM packets "
            "WHERE step < ? AND copy = 0 AND fate != 'in_flight' GROUP BY 1, 2, 3"
        )
        for sender, receiver, step, _, fate, delay in self.record.rows(query, most_steps):
            if fate == DELIVERED:
                steps_late = delay // period_ns
            else:
                steps_late = np.inf if fate == LOST else -np.inf
            lateness.setdefault((sender, receiver), {})[step] = steps_late
        return lateness

    def _thinned(self, query: str, *place_and_label: str) -> Matrix:
        record = self.record
        matrix = np.full((len(self.steps), record.states), np.nan)
        query += " AND step % ? = 0 AND step < ?"
        for step, blob in record.rows(query, *place_and_label, self.stride, record.steps):
            matrix[step // self.stride] = record.vector(blob, *place_and_label)
        return matrix
