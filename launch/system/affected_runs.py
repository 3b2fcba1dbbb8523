"""The conditions of the table in `corrections`.

Each takes a run and its faults. It returns the first step whose estimates may be affected, or None
if the run is not affected.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimation import Matrix, Trait, precision
from estimation.setting import BASE
from estimation.traits import NOT_LINEAR
from launch.system import user_code
from launch.system.builder import SystemBuilder
from launch.system.faults.parse import Fault

Faults = Sequence[Fault]

# Below this ratio of variances, the digits that were lost are within the check's tolerance.
_HARD_RATIO = 1e6
_MOST_TRIAL_STEPS = 300
_READING_FAULTS = ("stick", "drift", "spike", "mend")


def on_several_copies(builder: SystemBuilder, faults: Faults) -> int | None:
    return 0 if len(builder.copies) > 1 else None


def after_a_sensor_restarts(builder: SystemBuilder, faults: Faults) -> int | None:
    sensors = builder.config.sensors_by_id
    restarts = (fault for fault in faults if fault.action in ("start", "restart"))
    return min((fault.step for fault in restarts if fault.who[0] in sensors), default=None)


def when_a_neighbour_is_missed(builder: SystemBuilder, faults: Faults) -> int | None:
    config = builder.config
    own_timing = any(sensor.duty or sensor.clock for sensor in config.sensors)
    if own_timing or config.clock == "realtime" or not builder.setting.perfect_links:
        return 0
    steps = (
        0 if fault.action == "start" else fault.step
        for fault in faults
        if fault.action not in _READING_FAULTS and BASE not in fault.who
    )
    partitions = (fault.step for fault in faults if fault.action == "partition")
    return min([*steps, *partitions], default=None)


def with_unequal_variances(builder: SystemBuilder, faults: Faults) -> int | None:
    plant = builder.model.plant
    return 0 if np.ptp(plant.P0.diagonal()) or np.ptp(plant.Q.diagonal()) else None


def when_missed_with_unequal_variances(builder: SystemBuilder, faults: Faults) -> int | None:
    if with_unequal_variances(builder, faults) is None:
        return None
    return when_a_neighbour_is_missed(builder, faults)


def with_variances_far_apart(builder: SystemBuilder, faults: Faults) -> int | None:
    plant = builder.model.plant
    for covariance in (plant.P0, plant.Q):
        variances = covariance.diagonal()
        if variances.max() > _HARD_RATIO * variances[variances > 0].min(initial=np.inf):
            return 0
    return None


def when_badly_scaled(builder: SystemBuilder, faults: Faults) -> int | None:
    model = builder.model
    ratios = (
        precision.prior_to_noise(model),
        precision.state_to_noise(model),
        precision.sensor_contrast(model),
        (precision.whitened_rows(model) ** 2 * model.plant.Q.diagonal()).max(),
    )
    if max(ratios) > _HARD_RATIO:
        return 0
    if model.traits & (NOT_LINEAR | Trait.VARYING):
        return None
    steps = (_when_a_mode_has_grown(model.plant.A), _when_a_variance_has_vanished(builder))
    return min((step for step in steps if step is not None), default=None)


def with_several_outputs(builder: SystemBuilder, faults: Faults) -> int | None:
    return 0 if builder.model.outputs > 1 else None


def with_numerical_jacobian(builder: SystemBuilder, faults: Faults) -> int | None:
    config = builder.config
    pairs = [(config.plant.f, config.plant.f_jacobian)]
    pairs += [(sensor.g, sensor.g_jacobian) for sensor in config.sensors]
    return 0 if any(function and not jacobian for function, jacobian in pairs) else None


def with_an_argument_named_u(builder: SystemBuilder, faults: Faults) -> int | None:
    config = builder.config
    if config.plant.u is None:
        return None
    functions = {f"sensors[{index}].g": sensor.g for index, sensor in enumerate(config.sensors)}
    functions["plant.f"] = config.plant.f
    for key, reference in functions.items():
        if reference and user_code.input_parameter(builder.files, key, reference):
            return 0
    return None


def _when_a_mode_has_grown(A: Matrix) -> int | None:
    """The step by which a filter that does not see an unstable mode has a huge variance in it."""
    growth = float(np.abs(np.linalg.eigvals(A)).max()) ** 2
    return int(math.log(_HARD_RATIO, growth)) if growth > 1 + 1e-9 else None


def _when_a_variance_has_vanished(builder: SystemBuilder) -> int | None:
    """The step in which the central covariance becomes nearly singular, as only Q can prevent."""
    model = builder.model
    if not _is_nearly_singular(model.plant.Q):
        return None
    estimate = None
    for step in range(min(builder.config.steps or _MOST_TRIAL_STEPS, _MOST_TRIAL_STEPS)):
        estimate = model.filter(step, estimate, model.scheduled(step))
        if _is_nearly_singular(estimate.P):
            return step
    return None


def _is_nearly_singular(covariance: Matrix) -> bool:
    """Whether its correlation matrix is ill-conditioned, which does not depend on the units."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    if not (deviations.all() and np.isfinite(covariance).all()):
        return True
    eigenvalues = np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))
    return bool(eigenvalues[-1] > _HARD_RATIO * eigenvalues[0])
