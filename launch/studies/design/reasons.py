"""Why theory gives no steady error for an estimator, or only a lower bound."""

import math
from typing import Any

from basestation import Estimator
from estimation import Prediction, Setting, Trait
from estimation.design.network import local_filter
from estimation.design.prediction import AT_LEAST
from estimation.traits import NOT_STEADY
from netem.errors import listed
from nodes import Algorithm
from nodes.algorithms.local import Local

_WITHOUT_FORMULAS = NOT_STEADY | Trait.GAPS | Trait.TREE


def reason(estimator: Any, prediction: Prediction | None, setting: Setting) -> str | None:
    """Say why `prediction` is missing or is only a lower bound. Return None if it is neither.

    Args:
        estimator: A base station's estimator or a sensor's algorithm.
        prediction: What it predicted.
        setting: What it was built with.
    """
    obstacles = setting.traits & _WITHOUT_FORMULAS
    if isinstance(estimator, Algorithm):
        obstacles &= ~Trait.TREE  # Routes to the base station do not concern the sensors.
    if prediction is None:
        return _why_missing(estimator, obstacles, setting)
    if prediction.kind != AT_LEAST or math.isinf(prediction.mse):
        return None
    cause = obstacles.words if obstacles else "this estimator on these links"
    return f"only a lower bound is known, because no formula covers {cause}."


def _why_missing(estimator: Any, obstacles: Trait, setting: Setting) -> str:
    if type(estimator).predict in (Estimator.predict, Algorithm.predict):
        return "this estimator has no formula for its error."
    if obstacles:
        return f"its formula does not cover {obstacles.words}."
    if isinstance(estimator, Local):
        blind = [name for name in setting.graph.names if local_filter(setting, name) is None]
        if blind:
            return f"these sensors have no steady filter on their own readings: {listed(blind)}."
    return "its formula does not cover this plant with these links and options."
