"""The built-in node algorithms, by the names that users type."""

from typing import Any

from nodes.algorithm import Algorithm
from nodes.algorithms import (
    central_gain,
    dici,
    flooding,
    information,
    local,
    measurements,
    neighbourhood,
    own_reading,
    ratio,
    reduced,
    two_stage,
)

ALGORITHMS: dict[str, type[Algorithm[Any]]] = {
    "local": local.Local,
    "neighbourhood": neighbourhood.Neighbourhood,
    "flooding": flooding.Flooding,
    "consensus-information": information.InformationConsensus,
    "consensus-hybrid": information.HybridConsensus,
    "consensus-measurements": measurements.MeasurementConsensus,
    "dynamic-consensus": measurements.DynamicConsensus,
    "consensus-ratio": ratio.RatioConsensus,
    "consensus-estimates": central_gain.EstimateConsensus,
    "consensus-vector": central_gain.VectorConsensus,
    "kalman-consensus": own_reading.KalmanConsensus,
    "column-gain": own_reading.ColumnGain,
    "own-gain": own_reading.OwnGain,
    "reduced-order": reduced.ReducedOrder,
    "reduced-order-dici": dici.ReducedOrderDici,
    "two-stage": two_stage.TwoStage,
}
