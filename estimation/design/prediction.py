"""What theory says of an estimator's steady error, and how far that can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from estimation.analysis import spectral_radius
from estimation.design import error
from estimation.design.constant import central, constant_gains
from estimation.design.jump import jump_gains
from estimation.design.stream import Stream, require_detectable
from estimation.errors import ModelError, UnboundedError
from estimation.linalg import is_definite
from estimation.schedule import Schedule
from estimation.setting import Setting
from estimation.traits import NOT_LINEAR, Trait

EXACT, AT_MOST, AT_LEAST, ABOUT = "exact", "upper bound", "lower bound", "approximate"

_LONGEST_SETTLING = 5000  # steps, after which there is no figure


class Prediction(NamedTuple):
    mse: float  # infinite if the error grows without bound
    kind: str = EXACT
    stable: bool = False  # whether the error is known to be bounded, whatever the figure shows

    @property
    def bounded(self) -> bool | None:
        """None where a bound does not settle it."""
        if self.stable:
            return True
        finite = math.isfinite(self.mse)
        return None if self.kind == (AT_LEAST if finite else AT_MOST) else finite


def on_links(setting: Setting, mse: float | None, kind: str = EXACT) -> Prediction | None:
    """A figure from the uplinks' chains, which is only as exact as they are."""
    if mse is None:
        return no_better_than_central(setting)
    fitted = any(chain.method != EXACT for chain in setting.once(Stream.of).chains)
    return Prediction(mse, ABOUT if fitted else kind)


def no_better_than_central(setting: Setting) -> Prediction | None:
    if setting.traits & (NOT_LINEAR | Trait.VARYING | Trait.GAPS):
        return None
    try:
        if Trait.MULTIRATE in setting.traits:
            return setting.once(_periodic_central)
        return Prediction(float(np.trace(setting.once(central)[1])), AT_LEAST)
    except UnboundedError:
        return Prediction(math.inf, AT_LEAST)


def of_fusion(setting: Setting, whole_history: bool) -> Prediction | None:
    """Exact on perfect links; and on one link, if any packet stands for the `whole_history`."""
    floor = no_better_than_central(setting)
    if floor is None or Trait.TREE in setting.traits or math.isinf(floor.mse):
        return floor
    stream = setting.once(Stream.of)
    if all(chain.stationary[0] == 1 for chain in stream.chains):
        return on_links(setting, floor.mse)
    if whole_history and not setting.traits & (Trait.SEVERAL | Trait.MULTIRATE):
        return on_links(setting, error.newest_estimate_mse(stream, setting.once(central)[1]))
    return floor


def of_kalman(setting: Setting, buffer: int) -> Prediction | None:
    """Its gains depend on every arrival ever, so there is no closed form. Fixed gains bound it."""
    floor = no_better_than_central(setting)
    if floor is None or Trait.TREE in setting.traits or math.isinf(floor.mse):
        return floor
    stream = setting.once(Stream.of)
    if all(chain.stationary[0] == 1 for chain in stream.chains):
        return on_links(setting, floor.mse)
    if (mse := _best_fixed(setting, min(buffer, stream.depth))) is not None and mse < math.inf:
        certain = all(chain.stationary.max() == 1 for chain in stream.chains)
        return on_links(setting, mse, EXACT if certain else AT_MOST)
    # If every link can stay silent for longer than the plant allows, nothing can help.
    silence = math.prod(chain.transition[-1, -1] * (chain.loss > 0) for chain in stream.chains)
    radius = spectral_radius(stream.A)
    growing = radius > 1 + 1e-9 or (radius >= 1 - 1e-9 and is_definite(stream.Q))
    if growing and stream.independent and silence * radius**2 >= 1 - 1e-12:
        return on_links(setting, math.inf)
    # Without a growing mode, silence costs a polynomial and is exponentially rare.
    heard = all(chain.arrived(buffer - 1) > 0 for chain in stream.chains)
    return floor._replace(stable=radius < 1 - 1e-9 or (heard and radius <= 1 + 1e-9))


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
    sensors, schedule, last = setting.model.sensors.values(), Schedule(setting), math.inf
    cycle, start = math.lcm(*(s.every for s in sensors)), max(s.start for s in sensors)
    for first in range(start, _LONGEST_SETTLING - cycle, cycle):
        mean = sum(float(np.trace(schedule.at(first + k)[1])) for k in range(cycle)) / cycle
        if abs(mean - last) <= 1e-12 * mean:
            return Prediction(mean, AT_LEAST)
        last = mean
    return None
