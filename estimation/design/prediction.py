"""What theory says of an estimator's steady error, and how far that can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from estimation.analysis import spectral_radius
from estimation.design import error
from estimation.design.constant import central, constant_gains
from estimation.design.jump import jump_gains
from estimation.design.outages import kalman_outlasts_outages, outage_growth
from estimation.design.stream import Stream, require_detectable
from estimation.errors import ModelError, UnboundedError
from estimation.linalg import is_definite
from estimation.schedule import Schedule
from estimation.setting import Setting
from estimation.traits import NOT_LINEAR, Trait

EXACT = "exact"
AT_MOST = "upper bound"
AT_LEAST = "lower bound"
ABOUT = "approximate"

_LONGEST_SETTLING = 5000  # steps, after which there is no prediction


class Prediction(NamedTuple):
    """An estimator's steady mean squared error (MSE), from theory.

    Args:
        mse: E|x − x̂|², summed over the states, in their units squared. It is infinite if the error
            grows without bound.
        kind: How `mse` relates to the true value: "exact", "upper bound", "lower bound" or
            "approximate".
        stable: True if the error is known to be bounded, even where `mse` does not show that.
    """

    mse: float
    kind: str = EXACT
    stable: bool = False

    @property
    def bounded(self) -> bool | None:
        """Whether the error stays bounded, or None if the prediction cannot tell.

        A finite lower bound and an infinite upper bound both leave the question open.
        """
        if self.stable:
            return True
        finite = math.isfinite(self.mse)
        return None if self.kind == (AT_LEAST if finite else AT_MOST) else finite


def on_links(setting: Setting, mse: float | None, kind: str = EXACT) -> Prediction | None:
    """Label an MSE that was computed from the uplinks' chains.

    It is approximate if any chain was fitted. If `mse` is None, the central filter's bound is used.
    """
    if mse is None:
        return central_lower_bound(setting)
    fitted = any(chain.method != EXACT for chain in setting.once(Stream.of).chains)
    return Prediction(mse, ABOUT if fitted else kind)


def central_lower_bound(setting: Setting) -> Prediction | None:
    """The central filter's steady MSE, as a lower bound. None if it cannot be computed."""
    if setting.traits & (NOT_LINEAR | Trait.VARYING | Trait.GAPS):
        return None
    try:
        if Trait.MULTIRATE in setting.traits:
            return setting.once(_periodic_central)
        return Prediction(float(np.trace(setting.once(central)[1])), AT_LEAST)
    except UnboundedError:
        return Prediction(math.inf, AT_LEAST)


def of_fusion(setting: Setting, whole_history: bool) -> Prediction | None:
    """Predict the MSE of a fusion method.

    It is exact on perfect links. It is also exact on one link if `whole_history` is true, which
    means that each packet makes up for all earlier ones. Otherwise it is a lower bound.
    """
    floor = central_lower_bound(setting)
    if floor is None or Trait.TREE in setting.traits or math.isinf(floor.mse):
        return floor
    stream = setting.once(Stream.of)
    if all(chain.stationary[0] == 1 for chain in stream.chains):
        return on_links(setting, floor.mse)
    if whole_history and not setting.traits & (Trait.SEVERAL | Trait.MULTIRATE):
        return on_links(setting, error.newest_estimate_mse(stream, setting.once(central)[1]))
    return floor


def of_kalman(setting: Setting, buffer: int) -> Prediction | None:
    """Predict the MSE of the Kalman filter with a buffer of `buffer` steps.

    Its gains depend on all past arrivals, so there is no closed form. The best fixed gains give
    an upper bound.
    """
    floor = central_lower_bound(setting)
    if floor is None or Trait.TREE in setting.traits or math.isinf(floor.mse):
        return floor
    stream = setting.once(Stream.of)
    if all(chain.stationary[0] == 1 for chain in stream.chains):
        return on_links(setting, floor.mse)
    mse = _best_fixed(setting, min(buffer, stream.depth))
    if mse is not None and mse < math.inf:
        deterministic = all(chain.stationary.max() == 1 for chain in stream.chains)
        return on_links(setting, mse, EXACT if deterministic else AT_MOST)
    # An outage of all links goes on for another step with probability `silence`, and each step
    # multiplies the squared error by radius². If their product reaches 1, the MSE is infinite.
    silence = math.prod(chain.transition[-1, -1] * (chain.loss > 0) for chain in stream.chains)
    radius = spectral_radius(stream.A)
    growing = radius > 1 + 1e-9 or (radius >= 1 - 1e-9 and is_definite(stream.Q))
    if growing and stream.independent and silence * radius**2 >= 1 - 1e-12:
        return on_links(setting, math.inf)
    if outage_growth(stream, moment=2, buffer=buffer) >= 1:
        return on_links(setting, math.inf)
    # Fixed gains can fail where the filter, which adapts its gain to each outage, does not.
    every_step = Trait.MULTIRATE not in setting.traits
    exact_chains = all(chain.method == EXACT for chain in stream.chains)
    if every_step and exact_chains and kalman_outlasts_outages(stream, buffer):
        return floor._replace(stable=True)
    # Without a growing mode, the error grows polynomially with the length of an outage, and long
    # outages are exponentially rare. So the MSE is finite if every link delivers some packets.
    delivering = all(chain.arrived(buffer - 1) > 0 for chain in stream.chains)
    return floor._replace(stable=radius < 1 - 1e-9 or (delivering and radius <= 1 + 1e-9))


def _best_fixed(setting: Setting, depth: int) -> float | None:
    stream = setting.once(Stream.of)
    if not stream.tractable or Trait.MULTIRATE in setting.traits:
        return None
    try:
        if len(stream.chains) == 1 and depth == stream.depth <= 10:
            return setting.once(jump_gains).mse
        return error.mse_by_age(stream, setting.once(constant_gains, depth))
    except ModelError:
        return None


def _periodic_central(setting: Setting) -> Prediction | None:
    """With sensors at several rates the covariance settles into a cycle. This is its mean."""
    setting.once(require_detectable)
    sensors = setting.model.sensors.values()
    schedule = Schedule(setting)
    cycle = math.lcm(*(sensor.every for sensor in sensors))
    start = max(sensor.start for sensor in sensors)
    last = math.inf
    for first in range(start, _LONGEST_SETTLING - cycle, cycle):
        mean = sum(float(np.trace(schedule.at(first + k)[1])) for k in range(cycle)) / cycle
        if abs(mean - last) <= 1e-12 * mean:
            return Prediction(mean, AT_LEAST)
        last = mean
    return None
