"""Warnings that double precision will not be enough for a scenario, with the cause and a remedy."""

import sys
from collections.abc import Iterator

import numpy as np

from basestation.estimators import ESTIMATORS
from estimation.analysis import unobservable_modes
from estimation.precision import prior_to_noise, sensor_contrast, state_to_noise, whitened_rows
from estimation.setting import BASE
from estimation.traits import Trait
from launch.system.builder import SystemBuilder
from netem.errors import listed
from nodes.algorithms import ALGORITHMS

# The largest P0/R at which estimates stay within a thousandth of a standard deviation.
_LIMIT_WITH_ROOT = 1e20
_LIMIT_WITH_SUMS = 1e14
_LIMIT_WITHOUT_ROOT = 1e7
_LIMIT_OF_CHECKPOINT = 1e10

_LARGEST_CONTRAST = 1e10  # between the information in two directions of one sum of pairs
_LARGEST_STATE = 1e-3 / sys.float_info.epsilon  # in standard deviations of the noise
_SETTLING_STEPS = 10  # beyond one for each state, in which readings resolve a diffuse prior

_BUILT_IN = {kind: name for name, kind in (ALGORITHMS | ESTIMATORS).items()}
_WITHOUT_COVARIANCE = {
    "constant-gain",
    "two-gain",
    "chain-gain",
    "jump-gain",
    "luenberger",
    "open-loop",
}
_WITHOUT_ROOT = {"two-stage", "reduced-order", "reduced-order-dici", "kalman-bucy", "jump-lmmse"}
_SUMMING_PAIRS = {
    "fusion-information",
    "consensus-measurements",
    "dynamic-consensus",
    "consensus-ratio",
    "consensus-vector",
    "consensus-estimates",
}
_SUMMING_ESTIMATES = {"fusion-partial-sums", "column-gain", "own-gain", "kalman-consensus"}


def precision_warnings(builder: SystemBuilder) -> Iterator[str]:
    """Yield a warning for each way in which round-off may spoil the scenario in `builder`."""
    # By label, the name of each built-in estimator. Nothing is known of a user's own.
    names = {
        spec.label: _BUILT_IN[spec.kind]
        for specs in builder.specs.values()
        for spec in specs
        if spec.kind in _BUILT_IN
    }
    ratio = prior_to_noise(builder.model)
    yield from _diffuse_prior(builder, names, ratio)
    yield from _diffuse_checkpoint(builder, ratio)
    yield from _unequal_sensors(builder, names)
    size = state_to_noise(builder.model)
    if size > _LARGEST_STATE:
        yield (
            f"Precision is lost: x0 is {size:.0e} times the standard deviation of the sensors' "
            "noise, so round-off is not small beside that noise. Move the origin nearer to x0."
        )


def _diffuse_prior(builder: SystemBuilder, names: dict[str, str], ratio: float) -> Iterator[str]:
    random = Trait.RANDOM in builder.model.traits
    usual = _LIMIT_WITHOUT_ROOT if random else _LIMIT_WITH_ROOT
    limits = {"the central reference": usual} if builder.config.log is None else {}
    for label, name in names.items():
        if name in _WITHOUT_ROOT:
            limits[label] = _LIMIT_WITHOUT_ROOT
        elif name in _SUMMING_PAIRS | _SUMMING_ESTIMATES:
            limits[label] = min(usual, _LIMIT_WITH_SUMS)
        elif name not in _WITHOUT_COVARIANCE:
            limits[label] = usual
    exceeded = {label: limit for label, limit in limits.items() if ratio > limit * 1.01}
    if exceeded:
        yield (
            f"Precision may be lost in {listed(exceeded)}: P0 is {ratio:.0e} times the sensors' "
            f"noise variance R. Lower P0 to at most {min(exceeded.values()):.0e} times R, and give "
            "an x0 near the first readings."
        )


def _diffuse_checkpoint(builder: SystemBuilder, ratio: float) -> Iterator[str]:
    """A restarted base station goes on from a covariance that was saved without its root."""
    if ratio <= _LIMIT_OF_CHECKPOINT or not builder.specs["base"]:
        return
    schedule = builder.fault_schedule()
    steps = [fault.step for fault in schedule.faults if BASE in fault.who]
    if not any(schedule.started_in(BASE, step) for step in steps):
        return
    plant = builder.model.plant
    unobserved, _ = unobservable_modes(plant.A, whitened_rows(builder.model))
    if np.size(unobserved) or min(steps) <= plant.states + _SETTLING_STEPS:
        yield (
            "Precision may be lost when the base station restarts: its saved covariance may still "
            f"hold part of P0, which is {ratio:.0e} times the sensors' noise variance R. Lower P0 "
            f"to at most {_LIMIT_OF_CHECKPOINT:.0e} times R."
        )


def _unequal_sensors(builder: SystemBuilder, names: dict[str, str]) -> Iterator[str]:
    summing = [label for label, name in names.items() if name in _SUMMING_PAIRS]
    contrast = sensor_contrast(builder.model) if summing else 1.0
    if contrast > _LARGEST_CONTRAST:
        yield (
            f"Precision may be lost in {listed(summing)}: the sensors give {contrast:.0e} times "
            "more information on one combination of states than on another, and a sum of their "
            'information cannot hold both. Raise the smallest R, or use "kalman" or '
            '"consensus-hybrid".'
        )
