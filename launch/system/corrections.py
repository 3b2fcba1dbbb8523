"""The estimators whose results have been corrected, and the runs in which that shows.

A record or a sweep stores the `REVISION` that made it. Where no later correction applies, its
results must still be what this code computes. So keep each condition as narrow as the fault was.
To add a correction, raise `REVISION` and give the new entry that number.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from launch.system.builder import SystemBuilder
from launch.system.faults.parse import Fault
from launch.system.registry import LOCATIONS, EstimatorSpec

REVISION = 1  # What stores no revision has revision 0.

# Gives the first step whose estimates may differ, or None if the run is not affected.
Condition = Callable[[SystemBuilder, Sequence[Fault]], int | None]


class Correction(NamedTuple):
    """One entry of the table."""

    revision: int  # the first that has it
    estimators: Collection[str] | None  # built-in names, which cover subclasses. None is all.
    condition: Condition
    reason: str  # what was wrong


class Corrected(NamedTuple):
    """How the corrections apply to one estimator of one run."""

    first_step: int
    reason: str


def corrected_since(
    revision: int, builder: SystemBuilder, faults: Sequence[Fault] | None = None
) -> dict[str, Corrected]:
    """Find the estimators of a run whose results may differ from those of an earlier revision.

    Args:
        revision: The revision that made the stored results.
        builder: Describes the run.
        faults: The faults that the run had. The default is those of its scenario.

    Returns:
        An entry for each such estimator, by its key, such as "nodes/flooding".
    """
    faults = builder.fault_schedule().faults if faults is None else faults
    specs = [spec for specs in builder.specs.values() for spec in specs]
    found: dict[str, Corrected] = {}
    for correction in CORRECTIONS:
        keys = [spec.key for spec in specs if _is_one_of(spec, correction.estimators)]
        if correction.revision <= revision or not keys:
            continue
        step = correction.condition(builder, faults)
        if step is None:
            continue
        for key in keys:
            if earlier := found.get(key):
                reasons = f"{earlier.reason}; {correction.reason}"
                found[key] = Corrected(min(step, earlier.first_step), reasons)
            else:
                found[key] = Corrected(step, correction.reason)
    return found


def _is_one_of(spec: EstimatorSpec, names: Collection[str] | None) -> bool:
    if names is None:
        return True
    built_in = LOCATIONS[spec.location]
    nearest = next((kind for kind in spec.kind.__mro__ if kind in built_in.values()), None)
    return any(built_in[name] is nearest for name in names if name in built_in)


def _on_several_copies(builder: SystemBuilder, faults: Sequence[Fault]) -> int | None:
    return 0 if len(builder.copies) > 1 else None


def _after_a_sensor_restarts(builder: SystemBuilder, faults: Sequence[Fault]) -> int | None:
    sensors = builder.config.sensors_by_id
    restarts = (fault for fault in faults if fault.action in ("start", "restart"))
    return min((fault.step for fault in restarts if fault.who[0] in sensors), default=None)


def _with_several_outputs(builder: SystemBuilder, faults: Sequence[Fault]) -> int | None:
    return 0 if builder.model.outputs > 1 else None


def _with_numerical_jacobian(builder: SystemBuilder, faults: Sequence[Fault]) -> int | None:
    config = builder.config
    pairs = [(config.plant.f, config.plant.f_jacobian)]
    pairs += [(sensor.g, sensor.g_jacobian) for sensor in config.sensors]
    return 0 if any(function and not jacobian for function, jacobian in pairs) else None


CORRECTIONS = [
    Correction(
        revision=1,
        estimators=None,
        condition=_on_several_copies,
        reason="it shared packets with other estimators, which changed what it received",
    ),
    Correction(
        revision=1,
        estimators=["flooding"],
        condition=_after_a_sensor_restarts,
        reason="a restarted sensor was not sent the earlier readings again",
    ),
    Correction(
        revision=1,
        estimators=["luenberger"],
        condition=_with_several_outputs,
        reason="its gain depended on the units of the states",
    ),
    Correction(
        revision=1,
        estimators=None,
        condition=_with_numerical_jacobian,
        reason="the numerical Jacobian depended on the origin and the units of the states",
    ),
]
