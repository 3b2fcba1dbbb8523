"""Means over independent runs."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from estimation import Vector


def mean_and_margin(
    values: Sequence[float] | Vector, confidence: float = 0.95
) -> tuple[float, float]:
    """The mean, and half the width of its confidence interval, which is NaN for one value."""
    count = len(values)
    if count < 2:
        return float(values[0]) if count else math.nan, math.nan
    with np.errstate(all="ignore"):
        error = np.std(values, ddof=1) / math.sqrt(count)
        return float(np.mean(values)), float(stdtrit(count - 1, (1 + confidence) / 2) * error)
