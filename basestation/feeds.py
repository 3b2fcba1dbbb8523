"""The base station's end of each feed: what a message on it must look like."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimation import Estimate, Model, Vector


def _reading(model: Model, sender: str, content: Any) -> Vector:
    outputs = model.sensors[sender].outputs
    match content:
        case np.ndarray(shape=shape) if shape == (outputs,):
            return content
        case (tuple(present), np.ndarray() as parts) if len(present) == outputs and parts.shape == (
            present.count(True),
        ):
            reading = np.full(outputs, np.nan)
            reading[[flag is True for flag in present]] = parts
            return reading
    raise ValueError("not a reading")


def _estimate(model: Model, sender: str, content: Any) -> Estimate:
    return Estimate.parse(content, model.plant.states)


PARSERS: dict[str, Callable[[Model, str, Any], Any]] = {
    "readings": _reading,
    "estimates": _estimate,
}
