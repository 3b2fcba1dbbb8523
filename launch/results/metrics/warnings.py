"""What a reader of a finished run's scores should know before trusting them."""

from collections.abc import Iterator

from launch.results.metrics.scorer import Board
from launch.system.faults.parse import GONE
from netem.errors import counted, listed

_FEWEST_UNSEEN = 30  # readings


def caveats(board: Board) -> Iterator[str]:
    faults = [fault for fault in board.timetable.faults if fault.step < board.steps]
    if gone := dict.fromkeys(f.who[0] for f in board.timetable.faults if f.action == GONE):
        yield f"These sensors went down when their host was lost: {listed(gone)}."
    if board.sensing:
        yield (
            f"These sensors took their own readings: {listed(sorted(board.sensing))}. The "
            "scores are against the simulation, which those readings need not follow."
        )
    if board.bounds and any(fault.action in ("stick", "drift", "spike") for fault in faults):
        yield "The bound believes a faulty sensor's readings, so here an estimator can beat it."
    if few := [hold.count for hold in board.hold.values() if 0 < hold.count < _FEWEST_UNSEEN]:
        yield (
            f"The scores rest on only {counted(min(few), 'unseen reading')}, so they are mostly "
            "chance. Play more readings, or use lossier links."
        )
    for key, score in board.scores.items():
        if score.diverged_at is not None:
            yield f"{key} broke down numerically in step {score.diverged_at}."
        elif score.negative_at is not None:
            yield (
                f"{key} gave a negative variance in step {score.negative_at}, so its covariance "
                "cannot be trusted."
            )
