"""Means over independent runs."""

import math
from collections.abc import Sequence

import numpy as np

from estimation import Vector
from launch.results.metrics.confidence import confidence_margin


def mean_and_margin(values: Sequence[float] | Vector) -> tuple[float, float]:
    """The mean, and half the width of its 95% confidence interval, which is NaN for one value."""
    if len(values) == 0:
        return math.nan, math.nan
    if len(values) == 1:
        return float(values[0]), math.nan
    with np.errstate(all="ignore"):
        return float(np.mean(values)), confidence_margin(values)
