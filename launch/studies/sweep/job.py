"""One run of a sweep, with all that it needs, so that it can be done anywhere."""

from typing import Any, NamedTuple

from estimation import ModelError
from launch.errors import RunError
from launch.studies.trial import reseeded, run_trial
from launch.system.builder import Blueprint
from launch.system.data_source import Playback
from launch.system.files import Document, Sources

_KEPT = 4  # blueprints, whose designs the next run of their setting can use
_blueprints: dict[str, Blueprint] = {}


class Job(NamedTuple):
    fingerprint: str  # of all below but the seed
    document: Document
    files: dict[str, bytes]
    origins: dict[str, str]
    log: Playback | None
    seed: int


class Outcome(NamedTuple):
    figures: dict[str, Any]  # as in a run's summary
    stopped: bool = False
    error: str | None = None


def perform(job: Job) -> Outcome:
    # A user's module may keep state, so it is run afresh: results must not depend on the worker.
    scripted = any(name.lower().endswith(".py") for name in job.files)
    if scripted or (blueprint := _blueprints.get(job.fingerprint)) is None:
        blueprint = Blueprint(job.document, Sources(job.files, job.origins))
        _blueprints[job.fingerprint] = blueprint
        for stale in list(_blueprints)[:-_KEPT]:
            del _blueprints[stale]
    blueprint, world = reseeded(blueprint, job.seed)
    try:
        board = run_trial(blueprint, job.log or world)
    except (RunError, ModelError) as error:
        return Outcome({}, error=f"with seed {job.seed}, {error}")
    return Outcome(board.figures(), world.stopped is not None)
