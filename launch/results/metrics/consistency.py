"""Whether a reported covariance matches the error. docs/verdicts.md describes the test.

The mean m of a consistent estimator's NEES or NIS is distributed about as χ²(ν) / ν. Errors are
correlated in time and between sensors, so ν is far below the number of values. It is estimated
from the means of stretches of the run, in which the sensors are pooled.
"""

import math
from statistics import NormalDist
from typing import Literal

import numpy as np

from estimation import Vector
from launch.results.metrics.stretches import Stretches

Verdict = Literal["consistent", "overconfident", "conservative"]

SERIOUS_FACTOR = 2.0  # Overconfidence by this factor or more gets a warning.

_LEVEL = 0.005  # The probability of each kind of wrong verdict on a consistent estimator.
NEGLIGIBLE_FACTOR = 1.2  # The standard deviation is then right to within 10%.
_FEWEST_STRETCHES = 12  # from which a correlation can be estimated
_MOST_RELATIVE_VARIANCE = 2.0  # of any mean of squared Gaussian errors
_MOST_DISCOUNT = 0.25  # of ν, for a mean below 1
_PEAK_TESTS = 1000  # so that no single stretch of a consistent estimator fails by chance


def judge(
    series: Stretches, *, place: str | None = None, dimension: int = 1, tests: int = 1
) -> Verdict | None:
    """Test whether normalised squared errors have the mean 1.

    Args:
        series: The NEES or the NIS, per degree of freedom.
        place: The place to judge, or None for all places together.
        dimension: The fewest degrees of freedom that a single value has.
        tests: The number of tests that share one probability of a false alarm.

    Returns:
        The verdict, or None if there are no values.
    """
    totals, counts = series.sums(place)
    if not len(counts):
        return None
    mean = float(totals.sum() / counts.sum())
    if not math.isfinite(mean):
        return "overconfident"
    if mean <= 0:
        return "conservative"
    if 1 / NEGLIGIBLE_FACTOR < mean < NEGLIGIBLE_FACTOR:
        return "consistent"
    # A burst of large errors looks like a long correlation, and so would hide itself.
    peak = float((totals / counts).max())
    if mean >= SERIOUS_FACTOR and _distance(peak, dimension) > _normal_limit(tests * _PEAK_TESTS):
        return "overconfident"
    limit = _normal_limit(tests)
    # However the errors are correlated, the whole run says at least as much as one value.
    differs = _distance(mean, dimension) > limit
    if not differs and len(counts) >= _FEWEST_STRETCHES:
        residuals = (totals / mean - counts) / counts.mean()
        freedom, freedom_of_variance = _degrees_of_freedom(residuals)
        # An error that is small by chance also crosses zero often, and so seems less correlated.
        # That is likely only if it has few dimensions.
        freedom *= min(max(mean, _MOST_DISCOUNT), 1) ** (1 / dimension)
        differs = _distance(mean, freedom) > _student_limit(limit, freedom_of_variance)
    if not differs:
        return "consistent"
    return "overconfident" if mean > 1 else "conservative"


def judge_without_series(mean: float | None) -> Verdict | None:
    """Judge a NIS by fixed limits, for a record whose summary has the mean and no verdict."""
    if mean is None:
        return None
    return "overconfident" if mean > 1.4 else "conservative" if mean < 0.7 else "consistent"


def _distance(mean: float, freedom: float) -> float:
    """How far `mean` is from 1 under χ²(ν) / ν, in standard deviations of a normal distribution."""
    # This is the root of the likelihood ratio statistic, ν (m − 1 − ln m).
    return math.sqrt(freedom * (mean - 1 - math.log(mean)))


def _degrees_of_freedom(residuals: Vector) -> tuple[float, float]:
    """Estimate ν from the stretches' relative deviations from the mean.

    Returns:
        ν, and the degrees of freedom of that estimate.
    """
    count = len(residuals)
    covariances = np.correlate(residuals, residuals, "full")[count - 1 :] / count
    if not covariances[0] > 0:
        return 0.0, 1.0
    # Sum the autocorrelation for as long as it is positive.
    lags = int(np.argmax(covariances <= 0)) - 1
    correlation_time = 1 + 2 * covariances[1 : lags + 1].sum() / covariances[0]
    # Subtracting the sample mean takes about one independent value's worth of variance away.
    independent = max(count / correlation_time - 1, 1.0)
    variance = min(covariances[0], _MOST_RELATIVE_VARIANCE) / independent
    return float(2 / variance), max(count / (2 * lags + 1) - 1, 1.0)


def _normal_limit(tests: int) -> float:
    return -NormalDist().inv_cdf(_LEVEL / tests)


def _student_limit(normal_limit: float, freedom: float) -> float:
    """The point of Student's t distribution with the same tail, by Wallace's approximation.

    Importing scipy.special for the exact one would delay every run.
    """
    corrected = normal_limit * (8 * freedom + 3) / (8 * freedom + 1)
    return math.sqrt(freedom * math.expm1(corrected**2 / freedom))
