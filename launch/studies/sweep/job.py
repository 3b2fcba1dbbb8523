"""One run of a sweep, with all that it needs, so that it can be done anywhere."""

from typing import Any, NamedTuple

from estimation import ModelError
from launch.errors import RunError
from launch.studies.trial import reseeded, run_trial
from launch.system.builder import SystemBuilder
from launch.system.config import RunConfig
from launch.system.data_source import LogSource
from launch.system.files import ScenarioFiles

_KEPT = 4  # blueprints, whose designs the next run of their setting can use
_builders: dict[str, SystemBuilder] = {}


class Job(NamedTuple):
    fingerprint: str  # of all below but the seed
    config: RunConfig
    files: dict[str, bytes]
    origins: dict[str, str]
    log: LogSource | None
    seed: int


class Outcome(NamedTuple):
    figures: dict[str, Any]  # as in a run's summary
    stopped: bool = False
    error: str | None = None


def perform(job: Job) -> Outcome:
    # A user's module may keep state, so it is run afresh: results must not depend on the worker.
    scripted = any(name.lower().endswith(".py") for name in job.files)
    if scripted or (builder := _builders.get(job.fingerprint)) is None:
        builder = SystemBuilder(job.config, ScenarioFiles(job.files, job.origins))
        _builders[job.fingerprint] = builder
        for stale in list(_builders)[:-_KEPT]:
            del _builders[stale]
    builder, data_source = reseeded(builder, job.seed)
    try:
        scorer = run_trial(builder, job.log or data_source)
    except (RunError, ModelError) as error:
        return Outcome({}, error=f"with seed {job.seed}, {error}")
    return Outcome(scorer.figures(), data_source.stopped is not None)
