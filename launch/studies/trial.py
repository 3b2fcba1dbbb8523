"""One inline run with no record, and with no count of its packets."""

import time
from typing import Any

import numpy as np

from launch.results.metrics.live_state import LiveRunState
from launch.results.metrics.scorer import Scorer
from launch.results.metrics.summary import run_metrics
from launch.runtime.collector import Collector
from launch.runtime.inline import run_inline
from launch.system.builder import SystemBuilder
from launch.system.data_source import DataSource, Simulation


class TrialResult:
    """What `run_trial` measured.

    Attributes:
        scores: The score of each estimator, by its key.
        central: The score of the central filter.
        recent: The truth and the estimates of the latest steps.
    """

    def __init__(self, scorer: Scorer, run_state: LiveRunState) -> None:
        self.scores = run_state.scores
        self.central = run_state.central
        self.recent = run_state.recent
        self._scorer = scorer
        self._run_state = run_state

    def metrics(self) -> dict[str, Any]:
        """The `steps`, `estimators` and `reference` of a run's summary."""
        metrics = run_metrics(self._scorer, self._run_state, predictions={}, hosts={})
        return {key: metrics[key] for key in ("steps", "estimators", "reference")}


def run_trial(builder: SystemBuilder, data_source: DataSource) -> TrialResult:
    """Run the system of `builder` on `data_source` to its end, in this process."""
    scorer = Scorer(builder, data_source, detailed=False)
    run_state = LiveRunState(builder, scorer.scores, launched=time.monotonic())
    collector = Collector(data_source, scorer, run_state, needs_fates=False)
    with np.errstate(all="ignore"):
        run_inline(builder, collector, lambda: True)
        collector.finish()
    return TrialResult(scorer, run_state)


def reseeded(builder: SystemBuilder, seed: int) -> tuple[SystemBuilder, DataSource]:
    """The same network and designs, with other noises and other packet fates."""
    other = builder.reseeded(seed)
    return other, Simulation(other.model, seed, other.config.steps)
