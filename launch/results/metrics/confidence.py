"""The confidence interval of a mean, from Student's t distribution."""

import math
from collections.abc import Sequence

import numpy as np

from estimation import Vector


def confidence_margin(
    values: Sequence[float] | Vector, *, approximate: bool = False, level: float = 0.95
) -> float:
    """Half the width of the confidence interval of the mean.

    Args:
        values: At least two independent values.
        approximate: Whether to avoid importing scipy.special at the 95% level, which would delay a
            run by about 0.1 s. For ten values or more, the result is then right to 0.1%.
        level: The probability that the interval covers the mean.
    """
    standard_error = np.std(values, ddof=1) / math.sqrt(len(values))
    return float(_student_quantile(len(values) - 1, level, approximate) * standard_error)


def _student_quantile(freedom: int, level: float, approximate: bool) -> float:
    """The t such that Student's distribution has the probability `level` between −t and t."""
    if approximate and level == 0.95:
        # This is its expansion about the same point of the normal distribution.
        return 1.959964 + 2.372271 / freedom + 2.8225 / freedom**2 + 2.556 / freedom**3
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + level) / 2))
