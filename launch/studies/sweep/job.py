"""One run of a sweep, with all that it needs, so that it can be done anywhere."""

from typing import Any, NamedTuple

from estimation import ModelError
from launch.errors import RunError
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


class Outcome(NamedTuple):
    metrics: dict[str, Any]  # as in a run's summary
    stopped: bool = False
    error: str | None = None


def perform(job: SweepJob) -> Outcome:
    """Run `job` on the inline clock. A run that fails gives an outcome with an error."""
    # A user's module may keep state, so it is run afresh: results must not depend on the worker.
    has_user_code = any(name.lower().endswith(".py") for name in job.files)
    builder = _builders.get(job.fingerprint)
    if builder is None or has_user_code:
        builder = SystemBuilder(job.config, ScenarioFiles(job.files, job.disk_paths))
        _builders[job.fingerprint] = builder
        for stale in list(_builders)[:-_MOST_CACHED]:
            del _builders[stale]
    builder, data_source = reseeded(builder, job.seed)
    try:
        result = run_trial(builder, job.log or data_source)
    except (RunError, ModelError) as error:
        return Outcome({}, error=f"with seed {job.seed}, {error}")
    return Outcome(result.metrics(), stopped=data_source.stopped is not None)
