"""What sensors compute for the base station. Each base estimator names the feed that it needs."""

from typing import Any

from estimation.feeds.estimates import Estimates, FixedEstimates
from estimation.feeds.feed import Feed, Nothing
from estimation.feeds.information import InformationSums
from estimation.feeds.partial_sums import PartialSums
from estimation.feeds.readings import Readings, Unacknowledged

FEEDS: dict[str, type[Feed[Any]]] = {
    "nothing": Nothing,
    "readings": Readings,
    "unacknowledged": Unacknowledged,
    "information": InformationSums,
    "partial-sums": PartialSums,
    "estimates": Estimates,
    "fixed-estimates": FixedEstimates,
}
