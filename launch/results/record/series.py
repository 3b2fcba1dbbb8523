"""What figures need of a record, in memory that does not grow with its length."""

from functools import cached_property

import numpy as np

from estimation import Matrix, Vector
from estimation.setting import BASE
from launch.results.record.reader import Record
from launch.results.record.schema import from_blob

_MOST_POINTS = 400


class Series:
    """A long run is thinned for trajectories, and averaged in bins for errors."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.names = record.config.names
        self.keys: list[str] = list(record.summary["estimators"])
        self.stride = max(1, -(-record.steps // _MOST_POINTS))
        self.steps = np.arange(0, record.steps, self.stride)
        self.on_log = record.config.log is not None

    @cached_property
    def truth(self) -> Matrix:
        return self._thinned("SELECT step, x FROM truth WHERE 1")

    def place_of(self, key: str, state: int = 0) -> str:
        """Where an estimator is looked at: the first place that has this state."""
        location, _, label = key.partition("/")
        held = self.record.state_indices.get(label, {})
        return (
            BASE
            if location == "base"
            else next((n for n in held if state in held[n]), self.names[0])
        )

    def estimates(self, key: str, place: str) -> tuple[Matrix, Matrix]:
        """x and its standard deviations."""
        label, query = (
            key.partition("/")[2],
            "SELECT step, {} FROM estimates WHERE place = ? AND estimator = ?",
        )
        x, variance = (
            self._thinned(query.format(column), place, label) for column in ("x", "variance")
        )
        return x, np.sqrt(np.abs(variance))

    def readings(self, name: str) -> Vector:
        """A sensor's first component."""
        values = np.full(len(self.steps), np.nan)
        query = "SELECT step, y FROM readings WHERE sensor = ? AND step % ? = 0 AND step < ?"
        for step, y in self.record.rows(query, name, self.stride, self.record.steps):
            values[step // self.stride] = from_blob(y)[0]
        return values

    def errors(self, key: str) -> tuple[Vector, Vector]:
        """In each bin: the mean squared error over all places, and its first NEES at one place."""
        location, _, label = key.partition("/")
        query = (
            "SELECT step / ?1, total(squared_error), count(DISTINCT step), count(squared_error), "
            "avg(CASE WHEN place = ?2 AND step % ?1 = 0 THEN nees END) FROM estimates "
            "WHERE estimator = ?3 AND (place = 'base') = ?4 AND step < ?5 GROUP BY 1"
        )
        rows = self.record.rows(
            query, self.stride, self.place_of(key), label, location == "base", self.record.steps
        )
        errors, honesty = np.full((2, len(self.steps)), np.nan)
        in_pieces = location == "nodes" and label in self.record.state_indices
        query = "SELECT step / ?, total(squared_error) FROM away WHERE estimator = ? GROUP BY 1"
        away = dict(self.record.rows(query, self.stride, label)) if in_pieces else {}
        for index, total, steps, count, nees in rows:
            if count:
                total += away.get(index, 0)
                errors[index], honesty[index] = total / (steps if in_pieces else count), nees
        return errors, honesty

    def central_errors(self) -> Vector:
        total, count = np.zeros((2, len(self.steps)))
        query = (
            "SELECT step, truth.x, central.x FROM truth JOIN central USING (step) WHERE step < ?"
        )
        for step, truth, central in self.record.rows(query, self.record.steps):
            total[step // self.stride] += ((from_blob(truth) - from_blob(central)) ** 2).sum()
            count[step // self.stride] += 1
        return total / np.maximum(count, 1)

    def link_losses(self) -> dict[tuple[str, str], float]:
        query = (
            "SELECT sender, receiver, avg(fate IN ('lost', 'dropped')) FROM packets WHERE copy = "
            "0 GROUP BY 1, 2"
        )
        return {(sender, receiver): loss for sender, receiver, loss in self.record.rows(query)}

    def arrivals(self, most_steps: int) -> dict[tuple[str, str], dict[int, float]]:
        """By link and step, how many steps late its first packet was: ∞ if lost, −∞ if dropped."""
        period, found = (
            self.record.config.period * 1e9,
            dict[tuple[str, str], dict[int, float]](),
        )
        query = (
            "SELECT sender, receiver, step, min(slot), fate, delay_ns FROM packets "
            "WHERE step < ? AND copy = 0 AND fate != 'in_flight' GROUP BY 1, 2, 3"
        )
        for sender, receiver, step, _, fate, delay in self.record.rows(query, most_steps):
            found.setdefault((sender, receiver), {})[step] = (
                delay // period if fate == "delivered" else np.inf if fate == "lost" else -np.inf
            )
        return found

    def _thinned(self, query: str, *where: str) -> Matrix:
        record, matrix = self.record, np.full((len(self.steps), self.record.states), np.nan)
        for step, blob in record.rows(
            f"{query} AND step % ? = 0 AND step < ?", *where, self.stride, record.steps
        ):
            matrix[step // self.stride] = record.vector(blob, *where)
        return matrix
