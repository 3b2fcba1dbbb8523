"""The built-in base-station estimators, by the names that users type."""

from typing import Any

from basestation.estimator import Estimator
from basestation.estimators.fusion import FusionEstimates
from basestation.estimators.kalman import Kalman

ESTIMATORS: dict[str, type[Estimator[Any]]] = {
    "kalman": Kalman,
    "fusion-estimates": FusionEstimates,
}
