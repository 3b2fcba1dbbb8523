"""The built-in base-station estimators, by the names that users type."""

from typing import Any

from basestation.estimator import Estimator
from basestation.estimators import fusion, gains, kalman, lmmse, observers, rescaled

ESTIMATORS: dict[str, type[Estimator[Any]]] = {
    "kalman": kalman.Kalman,
    "kalman-resend": kalman.KalmanResend,
    "kalman-rescaled": rescaled.KalmanRescaled,
    "ekf": kalman.ExtendedKalman,
    "constant-gain": gains.ConstantGain,
    "two-gain": gains.TwoGain,
    "chain-gain": gains.ChainGain,
    "jump-gain": gains.JumpGain,
    "jump-lmmse": lmmse.JumpLmmse,
    "open-loop": observers.OpenLoop,
    "luenberger": observers.Luenberger,
    "kalman-bucy": observers.KalmanBucy,
    "fusion-information": fusion.FusionInformation,
    "fusion-partial-sums": fusion.FusionPartialSums,
    "fusion-estimates": fusion.FusionEstimates,
    "fusion-estimates-fixed": fusion.FusionEstimatesFixed,
}
