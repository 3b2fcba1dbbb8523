"""Whether an estimator's covariance agrees with its error, judged over independent runs."""

import math
from collections import Counter

import numpy as np

from launch.results.metrics.confidence import confidence_margin
from launch.results.metrics.consistency import NEGLIGIBLE_FACTOR
from launch.studies.sweep.columns import Row

CONSISTENT = "consistent"
OVERCONFIDENT = "overconfident"
CONSERVATIVE = "conservative"

_LEVEL = 0.99  # It is above 95% because a short run's NEES is skewed.


def verdict(runs: list[Row], prefix: str = "") -> str | None:
    """Return "consistent", "overconfident" or "conservative", or None with nothing to judge by.

    A fault that most runs found by themselves stands. Otherwise the runs' NEES values are tested
    together, which finds smaller faults. A log's NIS values are not, since they share one log.

    Args:
        runs: The rows of one estimator at one setting.
        prefix: "central_" to judge the central filter, and "" to judge the estimator.
    """
    own = Counter(row[f"{prefix}consistency"] for row in runs)
    del own[None]
    for fault in (OVERCONFIDENT, CONSERVATIVE):
        if own[fault] > own.total() / 2:
            return fault
    values = [row[f"{prefix}nees"] for row in runs if row[f"{prefix}nees"] is not None]
    if len(values) > 1:
        return verdict_of_nees(values)
    return CONSISTENT if own else None


def verdict_of_nees(values: list[float]) -> str:
    """Test whether at least two independent mean NEES `values` have the expected value 1."""
    # The mean of the logarithm is at most the logarithm of the mean, so this test is on the safe
    # side. Unlike the next one, it still works when one run is far worse than the others.
    if min(values) > 0:
        logarithms = np.log(values)
        lowest = logarithms.mean() - confidence_margin(logarithms, level=_LEVEL)
        if lowest > math.log(NEGLIGIBLE_FACTOR):
            return OVERCONFIDENT
    mean = float(np.mean(values))
    if mean <= 0:
        return CONSERVATIVE
    # The interval is that of log(mean), since a positive mean is more often too low than too high.
    margin = confidence_margin(np.divide(values, mean), level=_LEVEL)
    if math.log(mean) - margin > math.log(NEGLIGIBLE_FACTOR):
        return OVERCONFIDENT
    return CONSERVATIVE if math.log(mean) + margin < -math.log(NEGLIGIBLE_FACTOR) else CONSISTENT
