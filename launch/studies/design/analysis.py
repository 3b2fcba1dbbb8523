"""All that `launch design` finds out."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from estimation import Matrix, ModelError, Setting, Trait
from estimation.analysis import spectral_radius, undetectable_modes
from estimation.chain import Chain
from estimation.consensus import rounds_needed, second_eigenvalue
from estimation.design.constant import constant_gains
from estimation.design.error import mse_by_age
from estimation.design.prediction import central_lower_bound
from estimation.design.stream import Stream
from estimation.errors import UnboundedError
from estimation.traits import NOT_LINEAR, NOT_STEADY
from launch.results.metrics.predictions import described, predict
from launch.studies.design.limits import limits
from launch.studies.design.reasons import reason
from launch.system.build_model import located_model_errors
from launch.system.builder import SystemBuilder
from launch.system.registry import EstimatorSpec
from netem import InputError

_MOST_STATES = 12  # for the search for limits, which designs each estimator some fifty times
_LONGEST_BUFFER = 64


def design(
    builder: SystemBuilder, accuracy: float = 0.01
) -> tuple[dict[str, Any], dict[str, dict[str, Matrix]]]:
    """Return the findings as plain data, and the gains of each estimator.

    Args:
        builder: The scenario to analyse.
        accuracy: The share of a disagreement that consensus may leave.
    """
    setting = builder.setting
    model = builder.model
    constant = not model.traits & (NOT_LINEAR | Trait.VARYING)
    undetectable = undetectable_modes(model) if constant else []
    central = central_lower_bound(setting)
    chains = _chains(setting)
    estimators: dict[str, Any] = {}
    gains: dict[str, dict[str, Matrix]] = {}
    for spec in builder.specs["nodes"]:
        with located_model_errors(
            builder.files.place("estimators.nodes"), f": {spec.label} cannot run: "
        ):
            algorithm = spec.build(builder.setting_for(spec), builder.config.names[0])
        estimators[f"nodes/{spec.label}"] = _predicted(algorithm, builder.setting_for(spec))
    for spec in builder.specs["base"]:
        key = f"base/{spec.label}"
        estimators[key], gains[key] = _estimator(spec, builder)
        if chains and model.plant.states <= _MOST_STATES:
            worst = max(chains.values(), key=lambda chain: chain.loss)
            estimators[key] |= _limits(spec, setting, worst)
    findings = {
        "states": model.plant.states,
        "spectral_radius": spectral_radius(model.plant.A) if constant else None,
        "detectable": not undetectable if constant else None,
        "undetectable_modes": [
            {"eigenvalue": [value.real, value.imag], "states": list(states)}
            for value, states in undetectable
        ],
        "central_mse": described(central)["predicted_mse"],
        "graph": _graph(builder, accuracy),
        "uplinks": {name: _link(chain) for name, chain in chains.items()},
        "estimators": estimators,
        "buffer": _buffers(setting) if chains else None,
    }
    return findings, gains


def _estimator(
    spec: EstimatorSpec, builder: SystemBuilder
) -> tuple[dict[str, Any], dict[str, Matrix]]:
    try:
        estimator = spec.build(builder.setting_for(spec))
    except UnboundedError as error:
        return {**described(None), "bounded": False, "reason": str(error), "gains": {}}, {}
    except ModelError as error:
        place = builder.files.place("estimators.base")
        raise InputError(f"{place}: {spec.label} cannot run: {error}") from None
    gains: dict[str, Matrix] = {}
    with suppress(ModelError):
        gains = estimator.gains()
    listed = {name: gain.tolist() for name, gain in gains.items()}
    return {**_predicted(estimator, builder.setting_for(spec)), "gains": listed}, gains


def _predicted(estimator: Any, setting: Setting) -> dict[str, Any]:
    prediction = predict(estimator)
    return {**described(prediction), "reason": reason(estimator, prediction, setting)}


def _limits(spec: EstimatorSpec, setting: Setting, link: Chain) -> dict[str, Any]:
    found = limits(spec, setting, link)
    if found is None:
        return {"limits": None, "limit_kinds": None}
    return {
        "limits": {name: limit.value for name, limit in found.items()},
        "limit_kinds": {name: limit.kind for name, limit in found.items()},
    }


def _graph(builder: SystemBuilder, accuracy: float) -> dict[str, Any] | None:
    if not builder.setting.graph.arcs:
        return None
    with located_model_errors(builder.files.place("network.weights"), ": "):
        factor = second_eigenvalue(builder.setting.weight_matrix())
    rounds = rounds_needed(factor, accuracy)
    return {"second_eigenvalue": factor, "accuracy": accuracy, "rounds_needed": rounds}


def _chains(setting: Setting) -> dict[str, Chain]:
    with suppress(ModelError):
        if Trait.TREE not in setting.traits:
            return {name: setting.uplink(name) for name in setting.model.sensors}
    return {}


def _link(chain: Chain) -> dict[str, Any]:
    burst = chain.mean_burst
    return {
        "loss": chain.loss,
        "mean_burst": burst if math.isfinite(burst) else None,
        "most_steps_late": chain.depth - 1,
        "chain": chain.method,
    }


def _buffers(setting: Setting) -> dict[str, Any] | None:
    """Find the error of `constant-gain` by buffer length. It bounds the error of `kalman`."""
    stream = setting.once(Stream.of)
    if setting.traits & (NOT_STEADY | Trait.GAPS) or stream.depth > _LONGEST_BUFFER:
        return None
    exact = stream.tractable
    lengths = range(1, stream.depth + 1)
    errors = {}
    for length in lengths:
        try:
            analysed = stream if exact else _memoryless(stream)
            mse = mse_by_age(analysed, setting.once(constant_gains, length))
        except UnboundedError:
            continue
        except ModelError:
            return None
        if mse is not None and mse < math.inf:
            errors[length] = mse
    near_best = (length for length, mse in errors.items() if mse <= 1.01 * min(errors.values()))
    return {
        "mse": [errors.get(length) for length in lengths],
        "shortest_within_1_percent": next(near_best, None),
        "honours_bursts": exact,
    }


def _memoryless(stream: Stream) -> Stream:
    """Keep the loss and delays, but make them independent between packets and between links."""
    chains = []
    for chain in stream.chains:
        distribution = chain.stationary
        transition = np.tile(distribution, (len(distribution), 1))
        chains.append(Chain(transition, distribution))
    return replace(stream, chains=chains)
