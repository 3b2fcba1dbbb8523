"""Comparing the estimators of a sweep, and testing whether their differences are significant."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from launch.studies.statistics import mean_and_margin
from launch.studies.sweep.columns import Row
from launch.studies.sweep.tails import too_skewed
from launch.studies.sweep.vary import chooses_estimators
from launch.studies.sweep.verdicts import OVERCONFIDENT, verdict

Errors = dict[int, float]  # by run
Finding = dict[str, Any]  # one estimator at one setting. docs/sweeps.md lists its keys.
Values = tuple[str, ...]  # of varied keys


def describe(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in setting.items())


def conditions(keys: list[str]) -> list[str]:
    """The varied `keys` without those that choose the estimators."""
    return [key for key in keys if not chooses_estimators(key)]


def metric_of(rows: list[Row]) -> str:
    """The column by which estimators are compared. Runs on a log have no MSE."""
    return "rmse_unseen" if any(row["rmse_unseen"] is not None for row in rows) else "mse"


def consistency_metric(metric: str) -> str:
    """The column that shows whether the reported covariance agrees with the error `metric`."""
    return "nees" if metric == "mse" else "nis"


def compare(keys: list[str], rows: list[Row]) -> list[Finding]:
    """Return means with 95% intervals, and paired differences, for each setting and estimator.

    Runs of one number share their seed, so a difference is taken run by run. Estimators are
    compared across the settings that differ only in which estimators run.

    Args:
        keys: The varied keys. The previous setting is the previous value of the last key that does
            not choose the estimators.
        rows: The rows of the sweep's table.
    """
    metric = metric_of(rows)
    shared_keys = conditions(keys)
    entries: dict[tuple[Values, str], list[Row]] = defaultdict(list)
    for row in rows:
        entries[tuple(row.get(key, "") for key in keys), row["estimator"]].append(row)
    best = _best_errors(list(entries.values()), shared_keys, metric)
    findings = []
    previous_errors: dict[tuple[Values, str], Errors] = {}
    for (values, name), runs in entries.items():
        setting = dict(zip(keys, values, strict=True))
        compared_at = {key: setting[key] for key in shared_keys}
        errors = _errors(runs, metric)
        series = tuple(value for key, value in setting.items() if key not in shared_keys[-1:])
        previous = previous_errors.get((series, name))
        previous_errors[series, name] = errors
        best_name, best_errors = best.get(tuple(compared_at.values()), (None, {}))
        is_best = (name, errors) == (best_name, best_errors)
        findings.append(
            {
                "setting": setting,
                "compared_at": compared_at,
                "estimator": name,
                **_means(runs, metric),
                **_judgements(runs, metric),
                "best": is_best,
                "against_best": None if is_best else _difference(errors, best_errors),
                "against_previous": _difference(errors, previous) if previous else None,
            }
        )
    return findings


def _errors(runs: list[Row], metric: str) -> Errors:
    return {row["run"]: row[metric] for row in runs if row[metric] is not None}


def _best_errors(
    entries: list[list[Row]], keys: list[str], metric: str
) -> dict[Values, tuple[str, Errors]]:
    """By the values of `keys`, the name and the errors of the estimator with the lowest mean."""
    rivals: dict[Values, list[tuple[str, Errors]]] = defaultdict(list)
    for runs in entries:
        errors = _errors(runs, metric)
        # One that failed in some run is not the best, however well it did in the others.
        if len(errors) == len(runs):
            values = tuple(runs[0].get(key, "") for key in keys)
            rivals[values].append((runs[0]["estimator"], errors))
    return {
        values: min(group, key=lambda rival: np.mean(list(rival[1].values())))
        for values, group in rivals.items()
    }


def _means(runs: list[Row], metric: str) -> Finding:
    mean, margin = mean_and_margin(list(_errors(runs, metric).values()))
    troubles = [row["status"] for row in runs if row["status"] not in ("finished", None)]
    return {
        "runs": len(runs),
        "troubles": dict(Counter(troubles)),
        metric: _finite(mean),
        "margin": _finite(margin),
        "nees": _mean(runs, "nees"),
        "nis": _mean(runs, "nis"),
        "bytes": _mean(runs, "bytes"),
        "central_mse": _mean(runs, "central_mse"),
    }


def _judgements(runs: list[Row], metric: str) -> Finding:
    central = verdict(runs, prefix="central_")
    ratio, margin = (None, None) if central == OVERCONFIDENT else _ratio_to_central(runs)
    growing = [row["growing"] for row in runs if row["growing"] is not None]
    sensors = [row["overconfident_at"] for row in runs if row["overconfident_at"]]
    heavy_tails = None
    if any((row["tail_growth"] or 0) >= 1 for row in runs):
        heavy_tails = "theory"
    elif too_skewed(list(_errors(runs, metric).values())):
        heavy_tails = "data"
    return {
        "consistency": verdict(runs),
        "central_consistency": central,
        "ratio_to_central": ratio,
        "ratio_margin": margin,
        "growing": sum(growing) >= len(growing) / 2 if growing else None,
        "overconfident_at": sorted(set(sensors)) if len(sensors) > len(runs) / 2 else [],
        "heavy_tails": heavy_tails,
        "corrected_since": next(filter(None, (row["corrected_since"] for row in runs)), None),
    }


def _ratio_to_central(runs: list[Row]) -> tuple[float | None, float | None]:
    """The mean MSE over the central filter's in the same runs, and half of its 95% interval."""
    paired = [row for row in runs if row["mse"] is not None and row["central_mse"]]
    if not paired:
        return None, None
    own = np.array([row["mse"] for row in paired])
    central = np.array([row["central_mse"] for row in paired])
    ratio = float(own.mean() / central.mean())
    # The delta method: to first order, the ratio's error is the mean of these terms.
    _, margin = mean_and_margin((own - ratio * central) / central.mean())
    return _finite(ratio), _finite(margin)


def _difference(these: Errors, those: Errors) -> dict[str, Any] | None:
    shared = sorted(these.keys() & those.keys())
    mean, margin = mean_and_margin([these[run] - those[run] for run in shared])
    if not math.isfinite(mean):
        return None
    # Estimators that are equal in theory differ by round-off, and may do so consistently.
    floor = 1e-9 * max(abs(those[run]) for run in shared)
    return {
        "mean": mean,
        "margin": _finite(margin),
        "significant": bool(abs(mean) > margin + floor),
    }


def _mean(rows: list[Row], column: str) -> float | None:
    mean, _ = mean_and_margin([row[column] for row in rows if row[column] is not None])
    return _finite(mean)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
