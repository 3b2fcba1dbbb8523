"""The running scores of the estimators."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from estimation import Matrix, Vector
from estimation.compiled import load_compiled
from launch.results.metrics import measures
from launch.results.metrics.confidence import confidence_margin
from launch.results.metrics.consistency import Verdict, judge
from launch.results.metrics.rejections import Rejections
from launch.results.metrics.stretches import Stretches

if TYPE_CHECKING:
    _kernel = measures
else:
    _kernel = load_compiled("launch.results.metrics._measures") or measures

HISTORY = 200  # steps that views can look back on

_SHORTEST_BATCH = 10  # values
_FEWEST_BATCHES = 10
_CENTRAL_TESTS = 25  # A false alarm about the central filter would hide every ratio.


@dataclass
class Mean:
    """A sum, and the number of values in it."""

    total: float = 0.0
    count: int = 0

    def add(self, total: float, count: int = 1) -> None:
        self.total += total
        self.count += count

    @property
    def value(self) -> float | None:
        """The mean, or None if there is nothing to average or the sum is not finite."""
        return self.total / self.count if self.count and math.isfinite(self.total) else None

    @property
    def root(self) -> float | None:
        return None if self.value is None else math.sqrt(self.value)


class BatchMeans:
    """The means of consecutive parts of a series, which are nearly independent if they are long."""

    def __init__(self) -> None:
        self._means: list[float] = []
        self._length = _SHORTEST_BATCH
        self._current = Mean()

    def add(self, value: float) -> None:
        self._current.add(value)
        if self._current.count == self._length:
            self._means.append(self._current.total / self._length)
            self._current = Mean()
        if len(self._means) == 2 * _FEWEST_BATCHES:
            pairs = zip(self._means[::2], self._means[1::2], strict=True)
            self._means = [(first + second) / 2 for first, second in pairs]
            self._length *= 2

    @property
    def margin(self) -> float | None:
        """Half the width of the mean's 95% interval, or None if the series is too short."""
        if len(self._means) < _FEWEST_BATCHES:
            return None
        margin = confidence_margin(self._means, approximate=True)
        return margin if math.isfinite(margin) else None


@dataclass
class Score:
    """One estimator's averages, over the steps and over the places where it runs."""

    squared_error: Mean = field(default_factory=Mean)
    nees: Mean = field(default_factory=Mean)
    held_out_error: Mean = field(default_factory=Mean)  # squared, on a log's held-out readings
    nis: Mean = field(default_factory=Mean)  # the same, divided by the reported variance
    hold: Mean = field(default_factory=Mean)  # the squared error of repeating the last value
    gated: dict[str, Rejections] = field(default_factory=dict)  # by sensor
    sent_bytes: int = 0
    diverged_at: int | None = None  # the first step with an estimate that is not finite
    negative_at: int | None = None  # the first step with a variance below zero
    history: deque[float] = field(default_factory=lambda: deque(maxlen=HISTORY))
    batches: BatchMeans = field(default_factory=BatchMeans)
    normalised: Stretches = field(default_factory=Stretches)  # the NEES, or on a log the NIS
    errors: Stretches = field(default_factory=Stretches)  # squared
    variances: Stretches = field(default_factory=Stretches)  # the trace of the covariance
    dimension: int = 0  # the fewest uncertain states in any estimate, or 0 if that is not known
    _earlier_total: float = 0.0  # of the error, up to the end of the previous step
    _earlier_count: int = 0

    @property
    def verdict(self) -> Verdict | None:
        """Whether its covariance matches its error, or None if it has no NEES and no NIS."""
        return self.verdict_at(None)

    def verdict_at(self, place: str | None, tests: int = 1) -> Verdict | None:
        """The verdict at one place, as one of so many `tests`, or at all places together."""
        dimension = self.dimension if self.nees.count else 1
        return judge(self.normalised, place=place, dimension=dimension or 1, tests=tests)

    def add_error(
        self, step: int, place: str, x: Vector, P: Matrix | None, truth: Vector
    ) -> tuple[float, float | None]:
        """Add an estimate of the whole state. Return its squared error and its NEES."""
        squared_error, normalised = _kernel.measure_error(x, P, truth)
        self.squared_error.add(squared_error)
        finite = math.isfinite(squared_error)
        if not finite:
            self.mark_diverged(step)
        # A finite error that has no NEES is left out, so that it does not spoil the mean.
        if normalised is not None and not (finite and math.isnan(normalised)):
            self.add_nees(place, normalised)
        return squared_error, normalised

    def add_nees(self, place: str, nees: float) -> None:
        self.nees.add(nees)
        self.normalised.add(nees, 1, place)

    def add_nis(self, place: str, total: float, count: int) -> None:
        self.nis.add(total, count)
        self.normalised.add(total, count, place)

    def add_variances(self, step: int, variances: Vector | list[float]) -> None:
        """Take in an estimate's variances, and note if one is negative by more than round-off."""
        trace, uncertain, negative = _kernel.measure_variances(variances)
        self.variances.add(trace)
        if uncertain and not 0 < self.dimension <= uncertain:
            self.dimension = uncertain
        if negative and self.negative_at is None:
            self.negative_at = step

    def mark_diverged(self, step: int) -> None:
        if self.diverged_at is None:
            self.diverged_at = step

    def add_rejection(self, sensor: str, step: int) -> None:
        """Count the reading of `sensor` in `step` as rejected by the estimator's gate."""
        if sensor not in self.gated:
            self.gated[sensor] = Rejections(step)
        self.gated[sensor].add(step)

    def end_step(self) -> None:
        """Add the step's mean squared error to the history."""
        error = self.squared_error if self.squared_error.count else self.held_out_error
        in_step = Mean(error.total - self._earlier_total, error.count - self._earlier_count)
        value = in_step.value
        self.history.append(math.nan if value is None else value)
        if in_step.count:
            self.batches.add(self.history[-1])
            self.errors.add(self.history[-1])
        for series in (self.normalised, self.errors, self.variances):
            series.end_step()
        self._earlier_total = error.total
        self._earlier_count = error.count


class CentralScore(Score):
    """The score of the central filter, of whose covariance a record has only the diagonal."""

    @property
    def verdict(self) -> Verdict | None:
        return judge(self.normalised, tests=_CENTRAL_TESTS)

    @property
    def reference_mse(self) -> float | None:
        """Its MSE, or None if it is overconfident, since it is then no measure of the best."""
        return None if self.verdict == "overconfident" else self.squared_error.value

    def add_step(self, error: Vector, variances: Vector) -> None:
        """Score a whole step, from the error and the variance of each state."""
        squared_error, trace, normalised = _kernel.measure_by_state(error, variances)
        self.squared_error.add(squared_error)
        self.variances.add(trace)
        if normalised is not None:
            self.add_nees("", normalised)
        self.end_step()


class RunScores:
    """The scores of all the estimators of a run, and of the references that views compare with.

    Args:
        keys: The estimators, each as "location/label", such as "base/kalman".
    """

    def __init__(self, keys: Iterable[str]) -> None:
        self.estimators = {key: Score() for key in keys}
        self.central = CentralScore()
        # On a log, by location: the squared error of repeating the last value that arrived.
        self.hold = {"nodes": Mean(), "base": Mean()}
        # For each step: the truth (or a log's readings), and each estimator's x at its first place.
        self.recent: deque[tuple[Vector, dict[str, Vector]]] = deque(maxlen=HISTORY)
