"""What a reader of a finished run's scores should know before trusting them."""

from collections.abc import Iterator

from launch.results.metrics.accuracy import CentralScore, Score
from launch.results.metrics.consistency import SERIOUS_FACTOR
from launch.results.metrics.growth import keeps_growing
from launch.results.metrics.live_state import LiveRunState
from launch.results.metrics.scorer import Scorer
from launch.system.faults.parse import HOST_LOST
from netem.errors import counted, listed

_FEWEST_HELD_OUT = 30  # readings
_SENSOR_FAULTS = ("stick", "drift", "spike")


def result_warnings(scorer: Scorer, run_state: LiveRunState) -> Iterator[str]:
    """Yield the warnings about the whole run, and then those about each estimator."""
    yield from _about_the_run(scorer, run_state)
    yield from run_state.rejected_messages.warnings(scorer.scores.estimators)
    central = scorer.scores.central
    if not run_state.on_log:
        yield from _about_the_central_filter(central)
    for key, score in scorer.scores.estimators.items():
        if breakdown := _breakdown(key, score):
            yield breakdown
            continue
        if overconfidence := _overconfidence(key, score, run_state.on_log):
            yield overconfidence
        if keeps_growing(score, central):
            yield (
                f"{key} is diverging: its error keeps growing, while the central filter's does "
                "not. Its MSE therefore depends on the length of the run."
            )
    yield from scorer.caveats.warnings(run_state.fault_schedule, run_state.steps)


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
        yield "The bound uses a faulty sensor's readings, so here an estimator can beat it."
    unseen = (score.hold.count for score in scorer.scores.estimators.values())
    fewest = min(filter(None, unseen), default=0)
    if 0 < fewest < _FEWEST_HELD_OUT:
        yield (
            f"The scores rest on only {counted(fewest, 'unseen reading')}, so they are very "
            "uncertain. Play more readings, or use lossier links."
        )


def _about_the_central_filter(central: CentralScore) -> Iterator[str]:
    if central.verdict == "overconfident":
        nees = central.nees.value
        size = "not finite" if nees is None else f"{nees:.3g}"
        yield (
            f"The central filter is itself overconfident (its NEES is {size}), so no ratio to it "
            "is shown. If the model is nonlinear, try a smaller P0 or an x0 nearer to the truth."
        )


def _breakdown(key: str, score: Score) -> str | None:
    if score.diverged_at is not None:
        return f"{key} broke down numerically in step {score.diverged_at}."
    if score.negative_at is not None:
        return (
            f"{key} gave a negative variance in step {score.negative_at}, so its covariance "
            "cannot be trusted."
        )
    return None


def _overconfidence(key: str, score: Score, on_log: bool) -> str | None:
    """Say by what factor an estimator is overconfident, if that is serious anywhere."""
    means = score.normalised.means_by_place()
    serious = [
        place
        for place in sorted(means, key=means.__getitem__, reverse=True)
        if means[place] >= SERIOUS_FACTOR
        and score.verdict_at(place, tests=len(means)) == "overconfident"
    ]
    at_worst = f"{means[serious[0]]:.3g} at sensor {serious[0]}" if serious else ""
    overall = score.nis.value if on_log else score.nees.value
    if overall is None:
        if score.verdict != "overconfident":
            return None
        return f"{key} is overconfident: its error divided by its variance is not finite."
    if overall >= SERIOUS_FACTOR and score.verdict == "overconfident":
        factor = f"{overall:.3g}"
        if serious and len(means) > 1:
            factor += f", and of {at_worst}"
    elif serious:
        factor = at_worst
    else:
        return None
    return (
        f"{key} is overconfident by a factor of {factor}. Its errors are larger than its "
        "covariance says, so do not rely on its error bands."
    )
