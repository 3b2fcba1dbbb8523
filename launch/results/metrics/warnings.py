"""What a reader of a finished run's scores should know before trusting them."""

from collections.abc import Iterator

from launch.results.metrics.accuracy import Score
from launch.results.metrics.live_state import LiveRunState
from launch.results.metrics.scorer import Scorer
from launch.system.faults.parse import HOST_LOST
from netem.errors import counted, listed

_FEWEST_HELD_OUT = 30  # readings
_SENSOR_FAULTS = ("stick", "drift", "spike")


def result_warnings(scorer: Scorer, run_state: LiveRunState) -> Iterator[str]:
    """Yield the warnings about the whole run, and then those about each estimator."""
    yield from _about_the_run(scorer, run_state)
    for key, score in scorer.scores.estimators.items():
        yield from _about_an_estimator(key, score)


def _about_the_run(scorer: Scorer, run_state: LiveRunState) -> Iterator[str]:
    faults = run_state.fault_schedule.faults
    gone = dict.fromkeys(str(fault.who[0]) for fault in faults if fault.action == HOST_LOST)
    if gone:
        yield f"These sensors went down when their host was lost: {listed(gone)}."
    if run_state.self_sensing:
        yield (
            f"These sensors took their own readings: {listed(sorted(run_state.self_sensing))}. The "
            "scores are against the simulation, which those readings need not follow."
        )
    past_faults = [fault for fault in faults if fault.step < run_state.steps]
    if scorer.bound_scores and any(fault.action in _SENSOR_FAULTS for fault in past_faults):
        yield "The bound believes a faulty sensor's readings, so here an estimator can beat it."
    fewest = min((hold.count for hold in scorer.scores.hold.values() if hold.count), default=0)
    if 0 < fewest < _FEWEST_HELD_OUT:
        yield (
            f"The scores rest on only {counted(fewest, 'unseen reading')}, so they are mostly "
            "chance. Play more readings, or use lossier links."
        )


def _about_an_estimator(key: str, score: Score) -> Iterator[str]:
    if score.diverged_at is not None:
        yield f"{key} broke down numerically in step {score.diverged_at}."
    elif score.negative_at is not None:
        yield (
            f"{key} gave a negative variance in step {score.negative_at}, so its covariance "
            "cannot be trusted."
        )
