"""Finding errors whose tails are so heavy that the t interval of their mean is too narrow."""

from collections.abc import Sequence

import numpy as np

from estimation import ModelError, Setting, Trait
from estimation.design.outages import outage_growth
from estimation.design.stream import Stream
from estimation.traits import NOT_LINEAR

_HARMLESS_SPREAD = 0.6  # the standard deviation over the mean, below which skew costs little
_RUNS_PER_SQUARED_SKEW = 25  # Cochran's rule for a 95% interval (Sampling Techniques, 1977)


def tail_growth(setting: Setting) -> float | None:
    """Return |λ|⁴ p for the base station: at 1 or more its squared error has no finite variance.

    λ is an unstable eigenvalue, and p is the probability that an outage of the sensors that see it
    goes on for another step. The result is None for a stable plant, or where theory does not apply.
    """
    if setting.traits & (NOT_LINEAR | Trait.VARYING | Trait.GAPS | Trait.TREE):
        return None
    if np.abs(np.linalg.eigvals(setting.model.plant.A)).max() <= 1:
        return None
    try:
        return outage_growth(setting.once(Stream.of), moment=4) or None
    except ModelError:
        return None


def too_skewed(errors: Sequence[float]) -> bool:
    """Whether the runs' `errors` are too skewed, for their number, for a t interval to hold."""
    if len(errors) < 3 or max(errors) <= 0:
        return False
    scaled = np.divide(errors, max(errors))  # Their cubes must not overflow.
    spread = scaled.std(ddof=1) / scaled.mean()
    if not spread > _HARMLESS_SPREAD:
        return False
    sample_skew = np.mean((scaled - scaled.mean()) ** 3) / scaled.std() ** 3
    # A small sample understates its skew. That of a sum of squared Gaussians is at least this.
    skew = max(sample_skew, 2 * spread)
    return bool(len(errors) < _RUNS_PER_SQUARED_SKEW * skew**2)
