"""The measured part of a run's summary. Its keys are in docs/records.md and docs/verdicts.md."""

import math
from collections.abc import Mapping
from typing import Any

from estimation import Prediction
from estimation.setting import BASE
from launch.results.metrics.accuracy import Score
from launch.results.metrics.growth import keeps_growing
from launch.results.metrics.live_state import LiveRunState
from launch.results.metrics.predictions import described
from launch.results.metrics.run_state import MOST_MISSED
from launch.results.metrics.scorer import Scorer
from launch.system.names import NETEM

_MOST_FAULTS = 1000  # in the summary. The record has them all.


def run_metrics(
    scorer: Scorer,
    run_state: LiveRunState,
    *,
    predictions: Mapping[str, Prediction],
    hosts: Mapping[str, Any],
) -> dict[str, Any]:
    """Gather what has been measured so far, as data that can be written as JSON.

    Args:
        scorer: The scores of the run.
        run_state: Its progress, timing and traffic.
        predictions: By estimator, the error that theory predicts, where there is one.
        hosts: By host, the metrics of the other machines.
    """
    traffic = run_state.traffic
    faults = run_state.fault_schedule.faults[:_MOST_FAULTS]
    return {
        "steps": run_state.steps,
        "pids": _pids(run_state),
        "estimators": {
            key: _estimator(scorer, key, predictions.get(key)) for key in scorer.scores.estimators
        },
        "reference": _reference(scorer, run_state),
        "faults": [{"step": fault.step, "do": str(fault)} for fault in faults],
        "hosts": dict(hosts),
        "packets": dict(traffic.counts),
        "reasons": dict(sorted(traffic.reasons.items())),
        "rejected": dict(sorted(traffic.rejected.items())),
        "timing": _timing(run_state),
    }


def _estimator(scorer: Scorer, key: str, prediction: Prediction | None) -> dict[str, Any]:
    score = scorer.scores.estimators[key]
    location = key.partition("/")[0]
    metrics: dict[str, Any] = {
        "mse": score.squared_error.value,
        "mse_margin": None if scorer.held_out else score.batches.margin,
        "nees": score.nees.value,
        "consistency": score.verdict,
        "bytes": score.sent_bytes,
    }
    network = scorer.network_of[key]
    if (network, location) in scorer.bound_scores:
        metrics["bound_mse"] = scorer.bound_scores[network, location].squared_error.value
    if prediction:
        metrics |= described(prediction)
    if scorer.held_out:
        metrics["rmse_unseen"] = score.held_out_error.root
        metrics["nis"] = score.nis.value
        metrics["hold_rmse_unseen"] = score.hold.root
        metrics |= scorer.held_out[network].coverage[key].metrics()
    else:
        metrics["growing"] = keeps_growing(score, scorer.scores.central)
        if location == "nodes":
            metrics |= _worst_sensor(score)
    if score.gated:
        worst_first = sorted(score.gated.items(), key=lambda item: -item[1].count)
        metrics["gated"] = {sensor: rejections.metrics() for sensor, rejections in worst_first}
    if score.diverged_at is not None:
        metrics["diverged_at"] = score.diverged_at
    return metrics


def _worst_sensor(score: Score) -> dict[str, Any]:
    means = score.normalised.means_by_place()
    if not means or not all(map(math.isfinite, means.values())):
        return {"worst_sensor": None, "worst_nees": None}
    worst = max(means, key=means.__getitem__)
    return {"worst_sensor": worst, "worst_nees": means[worst]}


def _reference(scorer: Scorer, run_state: LiveRunState) -> dict[str, Any]:
    central = scorer.scores.central
    reference: dict[str, Any] = {
        "central_mse": central.squared_error.value,
        "central_nees": central.nees.value,
        "central_consistency": central.verdict,
    }
    if scorer.model_score:
        location = "base" if run_state.config.estimators.base else "nodes"
        reference["hold_rmse_unseen"] = scorer.scores.hold[location].root
        reference["nis"] = central.nis.value
        reference |= scorer.model_score.coverage.metrics()
    for (_, location), score in scorer.bound_scores.items():
        reference.setdefault(f"{location}_bound_mse", score.squared_error.value)
    return reference


def _pids(run_state: LiveRunState) -> dict[str, Any]:
    pids = run_state.pids
    return {
        "netem": pids.get(NETEM),
        "proxies": [pids[name] for name in run_state.netem_shards if name in pids],
        "base": pids.get(BASE),
        "nodes": {name: pids[name] for name in run_state.names if name in pids},
    }


def _timing(run_state: LiveRunState) -> dict[str, Any]:
    missed = {name: mean.value or 0 for name, mean in run_state.missed.items()}
    return {
        "startup_s": round(run_state.startup, 3),
        "elapsed_s": round(run_state.elapsed, 4),
        "speed": run_state.speed if run_state.config.clock == "realtime" else None,
        "speed_changes": [{"step": step, "speed": new} for step, new in run_state.speed_changes],
        "missed_deadlines": run_state.missed_deadlines,
        "missed_by": {name: share for name, share in missed.items() if share > MOST_MISSED},
        "late_packets": run_state.late.value or 0.0,
        "delay_error_ms": {
            "p50": run_state.traffic.delay_error_ms(0.5),
            "p99": run_state.traffic.delay_error_ms(0.99),
        },
    }
