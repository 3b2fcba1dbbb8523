"""The columns of a sweep's table, which has a row for each setting, run and estimator."""

from typing import Any

Row = dict[str, Any]

# These follow the varied keys. `scenario` is the fingerprint by which a sweep is resumed.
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
    "scenario": str,
}
