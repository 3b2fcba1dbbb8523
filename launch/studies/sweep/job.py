"""One run of a sweep, with all that it needs, so that it can be done anywhere."""

from typing import Any, NamedTuple

from estimation import ModelError
from launch.errors import RunError
from launch.results.metrics.accuracy import Score
from launch.results.metrics.consistency import SERIOUS_FACTOR
from launch.studies.trial import reseeded, run_trial
from launch.system.builder import SystemBuilder
from launch.system.config import RunConfig
from launch.system.data_source import LogSource
from launch.system.files import ScenarioFiles

_MOST_CACHED = 4  # builders, whose designs the next run of the same setting can use
_builders: dict[str, SystemBuilder] = {}


class SweepJob(NamedTuple):
    fingerprint: str  # covers all the fields below except the seed
    config: RunConfig
    files: dict[str, bytes]
    disk_paths: dict[str, str]
    log: LogSource | None
    seed: int

    @property
    def has_user_code(self) -> bool:
        return any(name.lower().endswith(".py") for name in self.files)


class Outcome(NamedTuple):
    metrics: dict[str, Any]  # as in a run's summary, with each estimator's `overconfident_at`
    stopped: bool = False
    error: str | None = None


def perform(job: SweepJob) -> Outcome:
    """Run `job` on the inline clock. A run that fails gives an outcome with an error."""
    # A user's module may keep state, so it is run afresh: results must not depend on the worker.
    builder = _builders.get(job.fingerprint)
    if builder is None or job.has_user_code:
        builder = SystemBuilder(job.config, ScenarioFiles(job.files, job.disk_paths))
        _builders[job.fingerprint] = builder
        for stale in list(_builders)[:-_MOST_CACHED]:
            del _builders[stale]
    builder, data_source = reseeded(builder, job.seed)
    try:
        result = run_trial(builder, job.log or data_source)
    except (RunError, ModelError) as error:
        return Outcome({}, error=f"with seed {job.seed}, {error}")
    metrics = result.metrics()
    for key, score in result.scores.items():
        if key.startswith("nodes/"):
            metrics["estimators"][key]["overconfident_at"] = _overconfident_at(score)
    return Outcome(metrics, stopped=data_source.stopped is not None)


def _overconfident_at(score: Score) -> str | None:
    """The worst sensor at which an algorithm is seriously overconfident, if there is one."""
    means = score.normalised.means_by_place()
    serious = [
        place
        for place, mean in means.items()
        if mean >= SERIOUS_FACTOR and score.verdict_at(place, tests=len(means)) == "overconfident"
    ]
    return max(serious, key=means.__getitem__, default=None)
