"""Whether an estimator's error keeps growing while the central filter's does not."""

import math
from itertools import pairwise
from statistics import median

import numpy as np

from estimation import Vector
from launch.results.metrics.accuracy import Score

_FEWEST_STEPS = 40
_PARTS = 4  # One jump to a new level can raise at most two parts above the part before.
_SHARES_OF_THE_RUN = (1, 0.75, 0.5, 0.25)  # Growth may start with a fault.
# The least factors from each part to the next, and from the first part to the last.
_ERROR_RISE = (1.5, 10.0)
_VARIANCE_RISE = (1.15, 2.5)  # A variance has less noise. Linear growth gives 1.4 and 7.
_CENTRAL_RISE = (1.1, 2.0)
_LEAST_SHARE_OF_RISE = 0.15  # that each part has, in logarithms. Linear growth gives 0.17.
_LEAST_RATIO = 2.0  # of the error to the central filter's, in the last part


def keeps_growing(score: Score, central: Score) -> bool:
    """Whether the error of `score` rose up to the end of the run, and that of `central` did not.

    An estimator's own variance is its expected error, without the noise of a single run. So the
    variance decides, unless there is none or the estimator is overconfident.
    """
    errors = score.errors.means()
    central_errors = central.errors.means()
    if central.squared_error.count < _FEWEST_STEPS:  # A log has none.
        return False
    variances = score.variances.means()
    verdict = score.verdict
    for share in _SHARES_OF_THE_RUN:
        levels = _levels(errors, share)
        if _rises(_levels(central.variances.means(), share), *_CENTRAL_RISE):
            continue
        central_levels = _levels(central_errors, share)
        if _rises(central_levels, *_ERROR_RISE) or levels[-1] < _LEAST_RATIO * central_levels[-1]:
            continue
        if verdict in (None, "overconfident") and _rises(levels, *_ERROR_RISE):
            return True
        # A conservative variance can grow while the error does not.
        follows = verdict != "conservative" or levels[-1] > _VARIANCE_RISE[1] * levels[0]
        if follows and _rises(_levels(variances, share), *_VARIANCE_RISE):
            return True
    return False


def _levels(means: Vector, share: float) -> Vector:
    """The medians of equal parts of the last `share` of a series, or NaN if it is too short."""
    last = means[len(means) - round(share * len(means)) :]
    if len(last) < _PARTS:
        return np.full(_PARTS, np.nan)
    # The first parts are the longer ones. On so few values, numpy's median is many times slower.
    size, longer = divmod(len(last), _PARTS)
    edges = [part * size + min(part, longer) for part in range(_PARTS + 1)]
    parts = [last[start:end].tolist() for start, end in pairwise(edges)]
    return np.array([math.nan if any(map(math.isnan, part)) else median(part) for part in parts])


def _rises(levels: Vector, each: float, overall: float) -> bool:
    if not 0 < overall * levels[0] < levels[-1]:
        return False
    least = max(each, (levels[-1] / levels[0]) ** _LEAST_SHARE_OF_RISE)
    return bool((levels[1:] > least * levels[:-1]).all())
