"""The 95% confidence interval of a mean, from Student's t distribution."""

import math
from collections.abc import Sequence

import numpy as np

from estimation import Vector


def confidence_margin(values: Sequence[float] | Vector, *, approximate: bool = False) -> float:
    """Half the width of the 95% confidence interval of the mean.

    Args:
        values: At least two independent values.
        approximate: Whether to avoid importing scipy.special, which would delay a run by about
            0.1 s. For ten values or more, the result is then right to 0.1%.
    """
    standard_error = np.std(values, ddof=1) / math.sqrt(len(values))
    return float(_student_quantile(len(values) - 1, approximate) * standard_error)


def _student_quantile(freedom: int, approximate: bool) -> float:
    """The 97.5% point of Student's t distribution with `freedom` degrees of freedom."""
    if approximate:  # This is its expansion about the same point of the normal distribution.
        return 1.959964 + 2.372271 / freedom + 2.8225 / freedom**2 + 2.556 / freedom**3
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))
