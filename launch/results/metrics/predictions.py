"""Each estimator's predicted error, for a run's summary."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from estimation import ModelError, Prediction
from launch.system.builder import SystemBuilder

_MOST_STATES = 50  # Beyond this a prediction can take longer than the run: see `launch design`.


def quick_predictions(builder: SystemBuilder) -> dict[str, Prediction]:
    """The prediction of each estimator that has one, by its key. A large plant gets none."""
    if builder.model.plant.states > _MOST_STATES:
        return {}
    found = {}
    for spec in builder.specs["base"]:
        found[f"base/{spec.label}"] = predict(spec.build(builder.setting_for(spec)))
    for spec in builder.specs["nodes"]:
        algorithm = spec.build(builder.setting_for(spec), builder.config.names[0])
        found[f"nodes/{spec.label}"] = predict(algorithm)
    return {key: prediction for key, prediction in found.items() if prediction}


def predict(estimator: Any) -> Prediction | None:
    """The estimator's prediction, or None if it has none or its solver failed."""
    with suppress(ModelError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        prediction: Prediction | None = estimator.predict()
        return prediction
    return None


def described(prediction: Prediction | None) -> dict[str, Any]:
    """A prediction under the keys that it has in a summary."""
    if prediction is None:
        return {"predicted_mse": None, "predicted_kind": None, "bounded": None}
    return {
        "predicted_mse": prediction.mse if math.isfinite(prediction.mse) else None,
        "predicted_kind": prediction.kind,
        "bounded": prediction.bounded,
    }
