"""How bad an uplink can get before an estimator's error grows without bound."""

import math
from collections.abc import Callable
from dataclasses import replace

from estimation import ModelError, Setting
from estimation.chain import Chain
from launch.results.metrics.predictions import predict
from launch.system.registry import EstimatorSpec

# The search goes no further than these.
WORST_LOSS = 0.99
WORST_BURST = 100.0  # packets

_PRECISION = 2e-4  # relative


def limits(spec: EstimatorSpec, setting: Setting, link: Chain) -> dict[str, float | None] | None:
    """Find the worst loss and the longest bursts at which the estimator `spec` stays bounded.

    The uplinks of `setting` are replaced by Gilbert links without delay, the same for every sensor,
    and the gains are designed again for each. `link` gives the loss or the burst that is held
    fixed. A limit is None if the search finds none. The whole result is None if the estimator is
    not known to be bounded even with almost no loss.
    """

    def bounded(loss: float, burst: float | None) -> bool | None:
        chain = Chain.gilbert(loss, burst)
        try:
            estimator = spec.build(replace(setting, uplink=lambda _: chain, uplink_delay=0))
            prediction = predict(estimator)
        except ModelError:
            return False
        return prediction.bounded if prediction else None

    if not bounded(1e-4, None):
        return None
    found = {"independent_loss": _threshold(lambda loss: bounded(loss, None), 1e-4, WORST_LOSS)}
    if 0 < link.loss < 1 and bounded(1e-4, 1.5) is not None:
        # Bursts cannot be so short that the arrivals between them would be under one packet.
        burst = link.mean_burst
        shortest = max(1.0, link.loss / (1 - link.loss))
        most = min(WORST_LOSS, 0.999 * burst / (1 + burst))
        found["loss_at_this_burst"] = _threshold(lambda loss: bounded(loss, burst), 1e-4, most)
        longest = max(WORST_BURST, 2 * burst)
        found["burst_at_this_loss"] = _threshold(lambda b: bounded(link.loss, b), shortest, longest)
    return found


def _threshold(holds: Callable[[float], bool | None], low: float, high: float) -> float | None:
    """Find where `holds` turns false. Return 0 if it is always false, and None if it never is."""
    if holds(high):
        return None
    if not holds(low):
        return 0.0
    while high > low * (1 + _PRECISION):
        middle = math.sqrt(low * high)
        if holds(middle):
            low = middle
        else:
            high = middle
    return float(f"{math.sqrt(low * high):.4g}")
