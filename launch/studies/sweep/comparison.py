"""Comparing the estimators of a sweep, and testing whether their differences are significant."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from launch.studies.statistics import mean_and_margin
from launch.studies.sweep.columns import Row

Errors = dict[int, float]  # by run


def metric_of(rows: list[Row]) -> str:
    """The column by which estimators are compared. Runs on a log have no MSE."""
    return "rmse_unseen" if any(row["rmse_unseen"] is not None for row in rows) else "mse"


def consistency_metric(metric: str) -> str:
    """The column that shows whether the reported covariance agrees with the error `metric`."""
    return "nees" if metric == "mse" else "nis"


def compare(keys: list[str], rows: list[Row]) -> list[dict[str, Any]]:
    """Return means with 95% intervals, and paired differences, for each setting and estimator.

    Runs of one number share their seed, so a difference is taken run by run.

    Args:
        keys: The varied keys. The previous setting is the previous value of the last key.
        rows: The rows of the sweep's table.
    """
    metric = metric_of(rows)
    settings: dict[tuple[str, ...], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        values = tuple(row.get(key, "") for key in keys)
        settings[values][row["estimator"]].append(row)
    findings = []
    previous_errors: dict[tuple[tuple[str, ...], str], Errors] = {}
    for values, by_estimator in settings.items():
        errors = {
            name: {row["run"]: row[metric] for row in runs if row[metric] is not None}
            for name, runs in by_estimator.items()
        }
        # One that failed in some run is not the best, however well it did in the others.
        complete = [name for name, runs in by_estimator.items() if len(errors[name]) == len(runs)]
        best = min(complete, key=lambda name: np.mean(list(errors[name].values())), default=None)
        for name, runs in by_estimator.items():
            mean, margin = mean_and_margin(list(errors[name].values()))
            previous = previous_errors.get((values[:-1], name))
            previous_errors[values[:-1], name] = errors[name]
            troubles = [row["status"] for row in runs if row["status"] not in ("finished", None)]
            against_best = None
            if best and name != best:
                against_best = _difference(errors[name], errors[best])
            findings.append(
                {
                    "setting": dict(zip(keys, values, strict=True)),
                    "estimator": name,
                    "runs": len(runs),
                    "troubles": dict(Counter(troubles)),
                    metric: _finite(mean),
                    "margin": _finite(margin),
                    "nees": _mean(runs, "nees"),
                    "nis": _mean(runs, "nis"),
                    "bytes": _mean(runs, "bytes"),
                    "best": name == best,
                    "against_best": against_best,
                    "against_previous": _difference(errors[name], previous) if previous else None,
                }
            )
    return findings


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
