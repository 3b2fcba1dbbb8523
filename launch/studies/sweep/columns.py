"""The columns of a sweep's table, which has a row for each setting, run and estimator."""

from typing import Any

Row = dict[str, Any]

# These follow the varied keys. `scenario` is the fingerprint by which a sweep is resumed. It is
# last, so that a line which was cut short can be told from a whole one.
COLUMNS: dict[str, type] = {
    "run": int,
    "seed": int,
    "estimator": str,
    "mse": float,
    "nees": float,
    "bytes": int,
    "central_mse": float,
    "bound_mse": float,
    "rmse_unseen": float,
    "hold_rmse_unseen": float,
    "nis": float,
    "steps": int,
    "status": str,
    # A table of version 1 lacks the columns from here to `scenario`.
    "consistency": str,
    "overconfident_at": str,
    "growing": int,
    "central_nees": float,
    "central_consistency": str,
    "tail_growth": float,
    "revision": int,
    "corrected_since": str,
    "scenario": str,
}
