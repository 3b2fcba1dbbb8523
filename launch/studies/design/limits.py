"""How bad an uplink can get before an estimator's error grows without bound."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from estimation import ModelError, Setting
from estimation.chain import Chain
from estimation.design.prediction import AT_LEAST, EXACT
from estimation.errors import UnboundedError
from launch.results.metrics.predictions import predict
from launch.system.registry import EstimatorSpec

# The search goes no further than these.
WORST_LOSS = 0.99
WORST_BURST = 100.0  # packets

_PRECISION = 2e-4  # relative


class Limit(NamedTuple):
    """The largest loss rate or mean burst at which the error is known to stay bounded.

    Attributes:
        value: The limit, or None if the error is bounded as far as the search goes.
        kind: "exact" if the error is known to be unbounded just above `value`, and "lower bound"
            if theory cannot tell there. It is None if `value` is.
    """

    value: float | None
    kind: str | None


def limits(spec: EstimatorSpec, setting: Setting, link: Chain) -> dict[str, Limit] | None:
    """Find the worst loss and the longest bursts at which the estimator `spec` stays bounded.

    The uplinks of `setting` are replaced by Gilbert links without delay, the same for every sensor,
    and the gains are designed again for each. `link` gives the loss or the burst that is held
    fixed. The result is None if the estimator is not known to be bounded even with almost no loss.
    """

    def bounded(loss: float, burst: float | None) -> bool | None:
        chain = Chain.gilbert(loss, burst)
        try:
            estimator = spec.build(replace(setting, uplink=lambda _: chain, uplink_delay=0))
            prediction = predict(estimator)
        except UnboundedError:
            return False
        except ModelError:
            return None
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


def _threshold(holds: Callable[[float], bool | None], low: float, high: float) -> Limit:
    """Find where `holds` stops being true. The limit is 0 if it is not true even at `low`."""
    if holds(high):
        return Limit(None, None)
    at_lowest = holds(low)
    if not at_lowest:
        return Limit(0.0, AT_LEAST if at_lowest is None else EXACT)
    highest = high
    while high > low * (1 + _PRECISION):
        middle = math.sqrt(low * high)
        if holds(middle):
            low = middle
        else:
            high = middle
    # A solver may fail to decide very near the limit, so this looks a little further.
    unbounded_above = holds(min(highest, high * (1 + 2 * _PRECISION))) is False
    return Limit(float(f"{math.sqrt(low * high):.4g}"), EXACT if unbounded_above else AT_LEAST)
