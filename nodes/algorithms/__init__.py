"""The built-in node algorithms, by the names that users type."""

from typing import Any

from nodes.algorithm import Algorithm
from nodes.algorithms.information import HybridConsensus, InformationConsensus
from nodes.algorithms.local import Local

ALGORITHMS: dict[str, type[Algorithm[Any]]] = {
    "local": Local,
    "consensus-information": InformationConsensus,
    "consensus-hybrid": HybridConsensus,
}
