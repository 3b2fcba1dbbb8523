"""What a sweep's runs show, and what is within chance."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from launch.studies.statistics import mean_and_margin
from launch.studies.sweep.table import Row

Errors = dict[int, float]  # by run


def metric_of(rows: list[Row]) -> str:
    return "rmse_unseen" if any(row["rmse_unseen"] is not None for row in rows) else "mse"


def honesty_of(metric: str) -> str:
    return "nees" if metric == "mse" else "nis"


def compare(keys: list[str], rows: list[Row]) -> list[dict[str, Any]]:
    """For each setting and estimator: means with 95% intervals, and paired differences.

    Runs of one number share their seed, so a difference is taken run by run.
    """
    metric, findings = metric_of(rows), []
    settings: dict[tuple[str, ...], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        settings[tuple(row.get(key, "") for key in keys)][row["estimator"]].append(row)
    earlier: dict[tuple[tuple[str, ...], str], Errors] = {}
    for values, by_estimator in settings.items():
        errors = {
            name: {row["run"]: row[metric] for row in runs if row[metric] is not None}
            for name, runs in by_estimator.items()
        }
        # One that failed in some run is not the best, however well it did in the others.
        whole = [name for name, found in errors.items() if len(found) == len(by_estimator[name])]
        best = min(whole, key=lambda name: np.mean(list(errors[name].values())), default=None)
        for name, runs in by_estimator.items():
            mean, margin = mean_and_margin(list(errors[name].values()))
            previous, earlier[values[:-1], name] = earlier.get((values[:-1], name)), errors[name]
            findings.append(
                {
                    "setting": dict(zip(keys, values, strict=True)),
                    "estimator": name,
                    "runs": len(runs),
                    "troubles": dict(
                        Counter(r["status"] for r in runs if r["status"] not in ("finished", None))
                    ),
                    metric: _finite(mean),
                    "margin": _finite(margin),
                    "nees": _mean(runs, "nees"),
                    "nis": _mean(runs, "nis"),
                    "bytes": _mean(runs, "bytes"),
                    "best": name == best,
                    "against_best": _difference(errors[name], errors[best])
                    if best and name != best
                    else None,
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
    return _finite(mean_and_margin([row[column] for row in rows if row[column] is not None])[0])


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
