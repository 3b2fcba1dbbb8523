"""Scoring the estimates of each step, against the truth or against a log's held-out readings."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimation import Matrix, Vector
from estimation.setting import BASE
from launch.results.metrics.accuracy import RunScores, Score
from launch.results.metrics.bound import Bound
from launch.results.metrics.caveats import Caveats
from launch.results.metrics.central_filter import CentralEstimate, CentralFilter
from launch.results.metrics.held_out import HeldOutScore, ModelScore
from launch.results.metrics.partial_state import PartialStateScore
from launch.system.builder import SystemBuilder
from launch.system.data_source import DataSource, LogSource, Sample
from launch.system.faults.schedule import FaultSchedule
from launch.system.names import location_of
from launch.system.stepper import StepReport, reports_on


class EstimateRow(NamedTuple):
    """One estimator's estimate at one participant in one step, with its errors."""

    place: str
    label: str
    x: Vector
    variances: Vector | None
    squared_error: float | None  # None on a log
    nees: float | None


class ScoredStep(NamedTuple):
    """What scoring adds to the record of a step."""

    estimates: list[EstimateRow]  # empty unless the scorer is detailed
    central: CentralEstimate | None  # None on a log
    absent_errors: dict[str, float]  # by label, the squared error that is in none of the rows


class Scorer:
    """Measures the errors of a run's estimators. It knows nothing of processes or of wall time.

    Args:
        builder: The system that is run.
        data_source: Its simulation or its log.
        detailed: Whether to make the rows of a record, and to watch for caveats.

    Attributes:
        scores: The scores of the estimators and of the central filter.
        caveats: The known causes of an estimator's failure that apply to this run.
        network_of: By estimator, the number of its copy of the network.
        bound_scores: By copy and location, the score of the best estimate that was possible.
        held_out: By copy, the scoring on held-out readings. It is empty in a simulation.
        model_score: The scoring of a log's model, or None if the run is not on a log.
    """

    def __init__(
        self, builder: SystemBuilder, data_source: DataSource, *, detailed: bool = True
    ) -> None:
        config = builder.config
        self._detailed = detailed
        self._names = config.names
        self._model = builder.model
        self._channels = {
            f"{location}/{spec.label}": spec.channel
            for location, specs in builder.specs.items()
            for spec in specs
        }
        self.scores = RunScores(self._channels)
        # By participant, the label and the key of each of its estimators.
        self._estimators = {
            name: [(label, f"{location_of(name)}/{label}") for label in config.labels(name)]
            for name in config.participants
        }
        self.caveats = Caveats(builder, self.scores)
        self._partial: dict[str, PartialStateScore] = {}
        for label, indices in builder.state_indices.items():
            key = f"nodes/{label}"
            score = self.scores.estimators[key]
            self._partial[key] = PartialStateScore(indices, builder.model.plant.x0, score)

        self.network_of = {key: copy.number for copy in builder.copies for key in copy.keys}
        self.held_out: dict[int, HeldOutScore] = {}
        self.model_score: ModelScore | None = None
        self._central_filter: CentralFilter | None = None
        self._bounds: dict[tuple[int, str], Bound] = {}
        if isinstance(data_source, LogSource):
            self._prepare_for_log(builder, data_source)
        else:
            self._central_filter = CentralFilter(builder.model, config.steps)
            for copy in builder.copies:
                for location, specs in copy.specs.items():
                    if any(config.bound or spec.kind.attains_bound for spec in specs):
                        self._bounds[copy.number, location] = Bound(copy.setting, location)
        self.bound_scores = {where: Score() for where in self._bounds}

    def _prepare_for_log(self, builder: SystemBuilder, log: LogSource) -> None:
        self.model_score = ModelScore(builder.model, log, self.scores.central)
        self.held_out = {copy.number: HeldOutScore(copy.setting, log) for copy in builder.copies}
        self.scores.hold.update(self.held_out[0].hold)
        # A location's reference is that of its first estimator, so that one is set last.
        for key, score in reversed(self.scores.estimators.items()):
            location = key.partition("/")[0]
            score.hold = self.held_out[self.network_of[key]].hold[location]
            self.scores.hold[location] = score.hold

    def score(
        self,
        sample: Sample,
        taken: Mapping[str, Vector],
        reports: Mapping[str, StepReport],
        fault_schedule: FaultSchedule | None = None,
    ) -> ScoredStep:
        """Score the next step.

        Args:
            sample: The truth, and the readings of healthy sensors, which the central filter gets.
            taken: By sensor, the reading that it really took, which a fault may have changed.
            reports: The report of each participant that was up in this step.
            fault_schedule: The faults so far, from which the bound learns of restarts.
        """
        readings = self._model.without_feedthrough(sample.step, sample.readings)
        if readings is not sample.readings:
            sample = sample._replace(readings=dict(readings))
        taken = self._model.without_feedthrough(sample.step, taken)
        if self.model_score:
            self.model_score.advance(sample.step, sample.readings)
        for network, held_out in self.held_out.items():
            held_out.advance(sample.step, reports_on(network, reports))
        rows, shown = self._score_estimates(sample, reports)
        absent_errors = {}
        for key, partial in self._partial.items():
            shown[key] = self._score_combined_parts(key, sample, reports)
            if partial.absent_error:
                absent_errors[key.partition("/")[2]] = partial.absent_error
        self._end_step(reports)

        if sample.truth is None:
            central = None
            reference = np.array([sample.readings.get(name, [np.nan])[0] for name in self._names])
        else:
            central = self._score_central_filter(sample)
            self._score_bounds(sample, taken, reports, fault_schedule)
            reference = sample.truth
        self.scores.recent.append((reference, shown))
        if self._detailed:
            self.caveats.observe(rows, central.variances if central else None, absent_errors)
        return ScoredStep(rows, central, absent_errors)

    def _score_estimates(
        self, sample: Sample, reports: Mapping[str, StepReport]
    ) -> tuple[list[EstimateRow], dict[str, Vector]]:
        """Return a row for each estimate, and each full estimator's x at its first place."""
        step, truth, _ = sample
        scores = self.scores.estimators
        rows = []
        shown: dict[str, Vector] = {}
        for name, report in reports.items():
            for (label, key), (x, P) in zip(self._estimators[name], report.estimates, strict=True):
                score = scores[key]
                errors: tuple[float | None, float | None] = (None, None)
                if key in self._partial:
                    errors = self._partial[key].add(name, x, P, truth)
                else:
                    shown.setdefault(key, x)
                    if truth is not None:
                        errors = score.add_error(step, name, x, P, truth)
                    if self.held_out:
                        self._add_held_out_errors(key, step, name, x, P)
                variances = None
                if P is not None:
                    variances = P.diagonal()
                    score.add_variances(step, variances)
                if self._detailed:
                    rows.append(EstimateRow(name, label, x, variances, *errors))
        return rows, shown

    def _score_combined_parts(
        self, key: str, sample: Sample, reports: Mapping[str, StepReport]
    ) -> Vector:
        combined = self._partial[key].end_step(sample.step, sample.truth)
        if self.held_out:
            for name in reports.keys() - {BASE}:
                self._add_held_out_errors(key, sample.step, name, combined, None)
        return combined

    def _end_step(self, reports: Mapping[str, StepReport]) -> None:
        """Count each estimator's rejected readings and bytes, and end its step."""
        scores = self.scores.estimators
        sent_bytes: dict[str, int] = defaultdict(int)
        for report in reports.values():
            for label, step, sensor in report.gated:
                scores[f"base/{label}"].add_rejection(sensor, step)
            for channel, size in report.sent_bytes.items():
                sent_bytes[channel] += size
        for key, score in scores.items():
            score.sent_bytes += sent_bytes[self._channels[key]]
            score.end_step()

    def _score_central_filter(self, sample: Sample) -> CentralEstimate:
        assert self._central_filter
        assert sample.truth is not None
        estimate = self._central_filter.advance(sample.step, sample.readings)
        self.scores.central.add_step(estimate.x - sample.truth, estimate.variances)
        return estimate

    def _score_bounds(
        self,
        sample: Sample,
        taken: Mapping[str, Vector],
        reports: Mapping[str, StepReport],
        fault_schedule: FaultSchedule | None,
    ) -> None:
        assert sample.truth is not None
        for (network, location), bound in self._bounds.items():
            score = self.bound_scores[network, location]
            inboxes = reports_on(network, reports)
            for name, best in bound.advance(sample.step, taken, inboxes, fault_schedule).items():
                if name in reports:
                    score.add_error(sample.step, name, best.x, None, sample.truth)

    def _add_held_out_errors(
        self, key: str, step: int, name: str, x: Vector, P: Matrix | None
    ) -> None:
        score = self.scores.estimators[key]
        held_out = self.held_out[self.network_of[key]]
        score.held_out_error.add(*held_out.squared_error(name, x))
        if P is not None:
            score.add_nis(name, *held_out.add_nis(key, name, x, P))
        if not np.isfinite(x).all():
            score.mark_diverged(step)
