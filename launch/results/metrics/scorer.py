"""The state of a run as it goes: what views draw, and what the summary is made of."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from estimation import Matrix, Prediction, Vector
from estimation.accuracy import nees
from estimation.setting import BASE
from launch.results.metrics.accuracy import Mean, Score
from launch.results.metrics.bound import Bound
from launch.results.metrics.central_filter import CentralFilter
from launch.results.metrics.held_out import HeldOutScore
from launch.results.metrics.partial_state import PartialStateScore
from launch.results.metrics.predictions import described
from launch.results.metrics.rejections import Rejections
from launch.results.metrics.run_state import MOST_MISSED, RunState
from launch.system.builder import SystemBuilder
from launch.system.data_source import DataSource, LogSource, Sample
from launch.system.names import NETEM, location_of
from launch.system.stepper import StepReport
from netem.packet import SECOND

_MOST_LISTED = 1000  # faults in the summary. The record has them all.
_SILENCE = 2.0  # seconds without a report, beyond a step's length

# where, estimator, x, its variances, squared error, NEES
EstimateRow = tuple[str, str, Vector, Vector | None, float | None, float | None]


class Scorer(RunState):
    def __init__(self, builder: SystemBuilder, data_source: DataSource) -> None:
        keys = [
            f"{location}/{c.label}" for location, choices in builder.specs.items() for c in choices
        ]
        super().__init__(builder.config, builder.fault_schedule(), keys)
        self.builder, self._local_clocks = builder, builder.local_clocks()
        self.central_estimate: tuple[Vector, Vector] | None = None  # x and its variances
        self._central = (
            None
            if isinstance(data_source, LogSource)
            else CentralFilter(builder.model, builder.config.steps)
        )
        self._partial_scores = {
            f"nodes/{label}": PartialStateScore(held, builder.model.plant.x0)
            for label, held in builder.state_indices.items()
        }
        self.unseen = (
            HeldOutScore(builder.model, data_source, self.hold)
            if isinstance(data_source, LogSource)
            else None
        )
        self.bounds = {
            location: (Bound(builder.setting, location), Score())
            for location, choices in builder.specs.items()
            if choices and not self.unseen
            if builder.config.bound or any(c.kind.attains_bound for c in choices)
        }
        self.predictions: dict[str, Prediction] = {}
        self.startup = 0.0
        self.sensing: set[str] = set()  # those who take their own readings
        self.hosts: Callable[[], dict[str, Any]] = dict  # the figures of other machines
        self.missed = {name: Mean() for name in builder.config.participants}
        self._channels = {
            f"{location}/{spec.label}": spec.channel
            for location, choices in builder.specs.items()
            for spec in choices
        }
        self._labels = {
            name: [(label, f"{location_of(name)}/{label}") for label in builder.config.labels(name)]
            for name in builder.config.participants
        }

    def score(
        self, sample: Sample, taken: Mapping[str, Vector], reports: Mapping[str, StepReport]
    ) -> list[EstimateRow]:
        """Take in a step that is finished. The central filter gets healthy sensors' readings."""
        step, truth, readings = sample
        if self.unseen:
            self.unseen.advance(step, readings, reports)
        marked: list[EstimateRow] = []
        shown: dict[str, Vector] = {}
        sent: dict[str, int] = defaultdict(int)
        for name, report in reports.items():
            for (label, key), (x, P) in zip(self._labels[name], report.estimates, strict=True):
                if pieces := self._partial_scores.get(key):
                    marks = pieces.add(name, x, P, truth, self.scores[key])
                else:
                    shown.setdefault(key, x)
                    marks = self._mark(self.scores[key], sample, name, x, P)
                variances = None if P is None else P.diagonal()
                marked.append((name, label, x, variances, *marks))
                if variances is not None:
                    self.scores[key].check_variances(step, variances.tolist())
            for label, when, sensor in report.gated:
                self.scores[f"base/{label}"].gated.setdefault(sensor, Rejections.at(when)).add(when)
            for channel, size in report.sent_bytes.items():
                sent[channel] += size
            if report.rejected:
                self.traffic.rejected.update(report.rejected)
            self.missed[name].add(
                report.missed, 1 if name == BASE else self.builder.config.network.rounds
            )
            self.late.add(report.late, len(report.inbox))
        for key, pieces in self._partial_scores.items():
            shown[key] = pieces.close(step, truth, self.scores[key])
            for name in reports.keys() - {BASE} if self.unseen else ():
                self._mark(self.scores[key], sample, name, shown[key], None)
        for key, score in self.scores.items():
            score.sent_bytes += sent[self._channels[key]]
            score.end_step()

        if truth is None or self._central is None:
            truth = np.array(
                [readings.get(name, [np.nan])[0] for name in self.builder.config.names]
            )
        else:
            self.central_estimate = self._central.advance(step, readings)
            self._mark(self.central, sample, BASE, self.central_estimate[0], None)
            self.central.end_step()
            for bound, score in self.bounds.values():
                for name, best in bound.advance(step, taken, reports).items():
                    if name in reports:
                        self._mark(score, sample, name, best.x, None)
        self.recent.append((truth, shown))
        self.steps = step + 1
        return marked

    @property
    def away(self) -> dict[str, float]:
        """By algorithm, the part of the last step's squared error that is in no sensor's marks."""
        return {
            key.partition("/")[2]: each.away
            for key, each in self._partial_scores.items()
            if each.away
        }

    def _mark(
        self, score: Score, sample: Sample, name: str, x: Vector, P: Matrix | None
    ) -> tuple[float | None, float | None]:
        normalised = None
        if sample.truth is None:
            assert self.unseen
            squared = None
            score.unseen.add(*self.unseen.miss(name, x))
            if P is not None:
                score.nis.add(*self.unseen.surprise(name, x, P))
            finite = bool(np.isfinite(x).all())
        else:
            error = x - sample.truth
            squared = float(error.dot(error))
            score.squared_error.add(squared)
            finite = math.isfinite(squared)
            if P is not None:
                normalised = nees(error, P)
                if not (finite and math.isnan(normalised)):
                    score.nees.add(normalised)
        if not finite and score.diverged_at is None:
            score.diverged_at = sample.step
        return squared, normalised

    @property
    def slowdown(self) -> float:
        """The time taken over the time that the steps should have, allowing for late reports."""
        return (self.elapsed - _SILENCE * 0.7) / (
            (self.steps + 1) * self.builder.config.period_ns / SECOND
        )

    def is_silent(self, name: str) -> bool:
        steps = max(self.progress[name], self.steps)
        if (
            name == NETEM
            or 0 < self.builder.config.steps <= steps
            or self.fault_schedule.state(name, steps) != "up"
        ):
            return False
        return self.elapsed > self._local_clocks[name].start(steps + 1) / SECOND + _SILENCE

    def figures(self) -> dict[str, Any]:
        """The measured part of the summary."""
        reference = {"central_mse": self.central.squared_error.value}
        if self.unseen:
            reference["hold_rmse_unseen"] = self.hold_rmse(
                "base" if self._labels[BASE] else "nodes"
            )
            reference["nis"] = self.unseen.nis.value
        for location, (_, score) in self.bounds.items():
            reference[f"{location}_bound_mse"] = score.squared_error.value
        traffic = self.traffic
        return {
            "steps": self.steps,
            "pids": {
                "netem": self.pids.get(NETEM),
                "proxies": [self.pids[n] for n in self.builder.shards.names if n in self.pids],
                "base": self.pids.get(BASE),
                "nodes": {name: self.pids[name] for name in self.names if name in self.pids},
            },
            "estimators": {key: self._figures(key, score) for key, score in self.scores.items()},
            "reference": reference,
            "faults": [
                {"step": f.step, "do": str(f)} for f in self.fault_schedule.faults[:_MOST_LISTED]
            ],
            "hosts": self.hosts(),
            "packets": dict(traffic.counts),
            "reasons": dict(sorted(traffic.reasons.items())),
            "rejected": dict(sorted(traffic.rejected.items())),
            "timing": {
                "startup_s": round(self.startup, 3),
                "elapsed_s": round(self.elapsed, 4),
                "missed_deadlines": self.missed_deadlines,
                "missed_by": {
                    n: m.value for n, m in self.missed.items() if (m.value or 0) > MOST_MISSED
                },
                "late_packets": self.late.value or 0.0,
                "delay_error_ms": {
                    "p50": traffic.delay_error_ms(0.5),
                    "p99": traffic.delay_error_ms(0.99),
                },
            },
        }

    def _figures(self, key: str, score: Score) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "mse": score.squared_error.value,
            "mse_margin": None if self.unseen else score.batches.margin,
            "nees": score.nees.value,
            "bytes": score.sent_bytes,
        }
        if bound := self.bounds.get(key.partition("/")[0]):
            figures["bound_mse"] = bound[1].squared_error.value
        if prediction := self.predictions.get(key):
            figures |= described(prediction)
        if self.unseen:
            figures["rmse_unseen"] = score.unseen.root
            figures["nis"] = score.nis.value
            figures["hold_rmse_unseen"] = self.hold_rmse(key.partition("/")[0])
        if score.gated:
            worst = sorted(score.gated.items(), key=lambda item: -item[1].count)
            figures["gated"] = {sensor: each.figures() for sensor, each in worst}
        if score.diverged_at is not None:
            figures["diverged_at"] = score.diverged_at
        return figures
