"""Warnings that name the cause when an estimator is used where its own definition fails."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

import numpy as np

from estimation import Vector
from launch.results.metrics.accuracy import Mean, RunScores, Score
from launch.system.builder import SystemBuilder
from launch.system.faults.schedule import FaultSchedule

_FAR = 2.0  # the factor by which an error or a variance must be off
_FEWEST_STEPS = 10  # with variances that are off. The first few steps always are.
_LEAST_SHARE = 0.1  # of the run's steps, likewise
_CLEARLY_CONSERVATIVE = 0.25  # NEES
_READING_FAULTS = ("stick", "drift", "spike", "mend")  # These take no packet away.

_DICI = "reduced-order-dici"
_NEED_EVERY_SENSOR = ("fusion-partial-sums", "fusion-estimates-fixed")
_COUNT_N_TIMES = (
    "consensus-hybrid",
    "consensus-measurements",
    "consensus-ratio",
    "dynamic-consensus",
)
_USE_CENTRAL_GAINS = ("consensus-estimates", "consensus-vector", "column-gain")


class _Row(Protocol):
    """The part of a scored estimate that is read here."""

    @property
    def place(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def variances(self) -> Vector | None: ...
    @property
    def nees(self) -> float | None: ...


class Caveats:
    """Watches a run for the known limits of the built-in estimators.

    Args:
        builder: The system that is run.
        scores: The run's scores, which the scorer keeps up to date.
    """

    def __init__(self, builder: SystemBuilder, scores: RunScores) -> None:
        self._scores = scores
        self._perfect_links = builder.setting.perfect_links
        self._sensors = builder.config.sensors_by_id
        # A round trip fits into one step only if it has two slots, and neither packet is lost.
        self._rounds_are_too_few = builder.config.network.rounds < 2 or not self._perfect_links
        self._sleepers = any(sensor.duty for sensor in builder.config.sensors)
        self._dici_states = {
            label: states
            for label, states in builder.state_indices.items()
            if _name_of(label) == _DICI
        }
        # By label, over the steps in which DICI's variances are far from the central filter's.
        self._variance_ratios: dict[str, Mean] = defaultdict(Mean)
        self._nees: dict[str, Mean] = defaultdict(Mean)
        self._absent_errors: dict[str, float] = defaultdict(float)

    def observe(
        self,
        rows: Iterable[_Row],
        central_variances: Vector | None,
        absent_errors: Mapping[str, float],
    ) -> None:
        """Take in one scored step.

        Args:
            rows: The estimates of the step.
            central_variances: The central filter's variances, of shape (n,), or None on a log.
            absent_errors: By label, the squared error of the sensors that are away.
        """
        for label, error in absent_errors.items():
            self._absent_errors[label] += error
        if central_variances is None or not self._dici_states:
            return
        ratios: dict[str, list[float]] = defaultdict(list)
        nees = defaultdict(list)
        for row in rows:
            if row.label in self._dici_states and row.variances is not None and row.nees:
                states = self._dici_states[row.label][row.place]
                with np.errstate(all="ignore"):
                    ratios[row.label] += (row.variances / central_variances[states]).tolist()
                nees[row.label].append(row.nees)
        for label, values in ratios.items():
            ratio = float(np.mean(values))
            if np.isfinite(ratio) and not 1 / _FAR < ratio < _FAR:
                self._variance_ratios[label].add(ratio)
                self._nees[label].add(float(np.mean(nees[label])))

    def warnings(self, fault_schedule: FaultSchedule, steps: int) -> Iterator[str]:
        """Yield the warnings about a run that has had `steps` steps, under these faults."""
        interrupted = self._sleepers or any(
            fault.step < steps and fault.action not in _READING_FAULTS
            for fault in fault_schedule.faults
        )
        faulty_readings = any(fault.action in _READING_FAULTS for fault in fault_schedule.faults)
        disturbed = interrupted or not self._perfect_links
        sensor_restarted = any(
            fault.action == "restart" and fault.step < steps and fault.who[0] in self._sensors
            for fault in fault_schedule.faults
        )
        for key, score in self._scores.estimators.items():
            label = key.partition("/")[2]
            if _name_of(label) == "own-gain" and disturbed:
                yield (
                    f"{key} can be unstable when packets are lost or late, because it multiplies "
                    "its gain by a fixed number of sensors. Its error then depends on the length "
                    'of the run. "consensus-information" is stable under any loss.'
                )
            waits_for_backlog = _name_of(label) == "flooding" and "eager=true" not in label
            if waits_for_backlog and sensor_restarted and self._rounds_are_too_few:
                yield (
                    f"{key} is above the bound for one round trip after a restart, because the "
                    "neighbours must hear of it before they send the backlog. "
                    '"flooding:eager=true" does not wait, but sends many more bytes.'
                )
            overconfident = (score.nees.value or 0) > _FAR
            if _name_of(label) == "reduced-order" and overconfident and not faulty_readings:
                yield (
                    f"{key} assumes that its prior is as good as the central filter's. After a "
                    "large P0 that is not so, until the initial error has decayed."
                )
            if interrupted:
                yield from self._about_missing_sensors(key, _name_of(label), score)
            yield from self._about_convergence(key, label, steps, disturbed)
            share = self._absent_errors[label] / (score.squared_error.total or np.inf)
            if key.startswith("nodes/") and share > 1 / _FAR:
                yield (
                    f"{share:.0%} of the error of {key} is from sensors that were down, paused or "
                    "asleep. Their last estimates are scored while the plant moves on."
                )

    def _about_missing_sensors(self, key: str, name: str, score: Score) -> Iterator[str]:
        central = self._scores.central.squared_error.value or np.inf
        inaccurate = (score.squared_error.value or 0) > _FAR * central
        overconfident = (score.nees.value or 0) > _FAR
        if name in _NEED_EVERY_SENSOR and inaccurate:
            yield (
                f"{key} uses gains that assume every sensor reports. The others do not make up "
                'for one that is down, cut off or restarted. "kalman" and "fusion-information" do.'
            )
        if name in _USE_CENTRAL_GAINS and inaccurate:
            yield (
                f"{key} uses gains that assume every sensor takes part. The others do not make up "
                'for one that is down or cut off. "consensus-information" and "flooding" do.'
            )
        if name in _COUNT_N_TIMES and overconfident:
            yield (
                f"{key} multiplies the average reading by the number of sensors, so it counts "
                'readings too often when some sensors are down or cut off. "consensus-information" '
                "does not."
            )

    def _about_convergence(
        self, key: str, label: str, steps: int, disturbed: bool
    ) -> Iterator[str]:
        ratios = self._variance_ratios[label]
        if ratios.count < max(_FEWEST_STEPS, _LEAST_SHARE * steps):
            return
        # Lost packets rightly widen the covariance, but then the error grows with it.
        if disturbed and (self._nees[label].value or 1) > _CLEARLY_CONSERVATIVE:
            return
        yield (
            f"The iterations of {key} have not converged: in {ratios.count} of {steps} steps its "
            f"variances were on average {ratios.value:.3g} times the central filter's. They are "
            'slow when Q is small or P0 is large. Raise --rounds, or use "reduced-order".'
        )


def _name_of(label: str) -> str:
    """An estimator's name, without its options."""
    return label.partition(":")[0]
