"""What a reader of a finished run's scores should know before trusting them."""

from collections.abc import Iterator

from launch.results.metrics.scorer import Scorer
from launch.system.faults.parse import GONE
from netem.errors import counted, listed

_FEWEST_UNSEEN = 30  # readings


def result_warnings(scorer: Scorer) -> Iterator[str]:
    faults = [fault for fault in scorer.fault_schedule.faults if fault.step < scorer.steps]
    if gone := dict.fromkeys(f.who[0] for f in scorer.fault_schedule.faults if f.action == GONE):
        yield f"These sensors went down when their host was lost: {listed(gone)}."
    if scorer.sensing:
        yield (
            f"These sensors took their own readings: {listed(sorted(scorer.sensing))}. The "
            "scores are against the simulation, which those readings need not follow."
        )
    if scorer.bounds and any(fault.action in ("stick", "drift", "spike") for fault in faults):
        yield "The bound believes a faulty sensor's readings, so here an estimator can beat it."
    if few := [hold.count for hold in scorer.hold.values() if 0 < hold.count < _FEWEST_UNSEEN]:
        yield (
            f"The scores rest on only {counted(min(few), 'unseen reading')}, so they are mostly "
            "chance. Play more readings, or use lossier links."
        )
    for key, score in scorer.scores.items():
        if score.diverged_at is not None:
            yield f"{key} broke down numerically in step {score.diverged_at}."
        elif score.negative_at is not None:
            yield (
                f"{key} gave a negative variance in step {score.negative_at}, so its covariance "
                "cannot be trusted."
            )
