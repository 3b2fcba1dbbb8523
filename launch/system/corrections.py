"""The estimators whose results have been corrected, and the runs in which that shows.

A record or a sweep stores the `REVISION` that made it. Where no later correction applies, its
results must still be what this code computes. So keep each condition as narrow as the fault was.
To add a correction, raise `REVISION` and give the new entry that number.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from launch.system import affected_links, affected_runs
from launch.system.builder import SystemBuilder
from launch.system.faults.parse import Fault
from launch.system.registry import LOCATIONS, EstimatorSpec

REVISION = 2  # What stores no revision has revision 0.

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
        if step is None or 0 < builder.config.steps <= step:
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


_DESIGNED_GAINS = [
    *("consensus-vector", "consensus-estimates", "column-gain", "own-gain"),
    *("constant-gain", "two-gain", "chain-gain", "jump-gain"),
]

CORRECTIONS = [
    Correction(
        revision=1,
        estimators=None,
        condition=affected_runs.on_several_copies,
        reason="it shared packets with other estimators, which changed what it received",
    ),
    Correction(
        revision=1,
        estimators=["flooding"],
        condition=affected_runs.after_a_sensor_restarts,
        reason="a restarted sensor was not sent the earlier readings again",
    ),
    Correction(
        revision=1,
        estimators=["reduced-order", "reduced-order-dici"],
        condition=affected_runs.when_a_neighbour_is_missed,
        reason="the states of a neighbour that was not heard were held, and not predicted",
    ),
    Correction(
        revision=1,
        estimators=["reduced-order-dici"],
        condition=affected_runs.with_unequal_variances,
        reason="the step size of its iterations depended on the units of the states",
    ),
    Correction(
        revision=1,
        estimators=["two-stage"],
        condition=affected_runs.when_missed_with_unequal_variances,
        reason="its covariance intersection depended on the units of the states",
    ),
    Correction(
        revision=1,
        estimators=_DESIGNED_GAINS,
        condition=affected_runs.with_variances_far_apart,
        reason="its gain was fixed before the states with small variances had settled",
    ),
    Correction(
        revision=1,
        estimators=None,
        condition=affected_runs.when_badly_scaled,
        reason="round-off grew large, because the model is badly scaled",
    ),
    Correction(
        revision=1,
        estimators=["luenberger"],
        condition=affected_runs.with_several_outputs,
        reason="its gain depended on the units of the states",
    ),
    Correction(
        revision=1,
        estimators=None,
        condition=affected_runs.with_numerical_jacobian,
        reason="the numerical Jacobian depended on the origin and the units of the states",
    ),
    Correction(
        revision=1,
        estimators=None,
        condition=affected_runs.with_an_argument_named_u,
        reason="an argument of f or g that is named u was given the step, and not the input",
    ),
    Correction(
        revision=2,
        estimators=None,
        condition=affected_links.with_a_pasted_seed,
        reason="the seed in pasted tc output replaced the seed of the run",
    ),
    Correction(
        revision=2,
        estimators=None,
        condition=affected_links.with_a_misread_trace,
        reason="some packets of a link's trace were misread",
    ),
]
