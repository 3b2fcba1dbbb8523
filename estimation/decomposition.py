"""Splitting a sparse model among its sensors (after Khan and Moura; Antoniazzi and Bortolomiol)."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimation.errors import ModelError
from estimation.linalg import Matrix, Vector
from estimation.setting import Setting

States: TypeAlias = NDArray[np.intp]  # indices, in order

# Sampling a sparse continuous plant fills A with entries that are tiny, but not zero.
_NEGLIGIBLE = 1e-12


class Part(NamedTuple):
    """One sensor's share of the model."""

    local: States  # the states that it measures, and any unmeasured ones assigned to it
    coupling: States  # the other states that drive the local ones
    partners: list[str]  # the sensors whose packets it needs


def state_scales(*covariances: Matrix) -> Vector:
    """Each state's standard deviation in the first covariance where it is not 0, or else 1."""
    variances = np.ones(len(covariances[0]))
    for covariance in reversed(covariances):
        variances = np.where(covariance.diagonal() > 0, covariance.diagonal(), variances)
    return np.sqrt(variances)


def couplings(setting: Setting) -> NDArray[np.bool_]:
    """True at [i, j] if state j drives state i."""
    plant = setting.model.plant
    sizes = np.abs(plant.A) * state_scales(plant.P0 + plant.Q)
    return np.asarray(sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True))


def holders(setting: Setting) -> list[list[str]]:
    """List, for each state, the sensors that measure it.

    A state that no sensor measures is assigned to a sensor that holds a state coupled to it.
    """
    model = setting.model
    drives = setting.once(couplings)
    sensors_of: list[list[str]] = [[] for _ in drives]
    for name, sensor in model.sensors.items():
        for state in np.flatnonzero(sensor.C.any(axis=0)).tolist():
            sensors_of[state].append(name)
    while unassigned := [state for state, names in enumerate(sensors_of) if not names]:
        near = {}
        for state in unassigned:
            coupled = np.flatnonzero(drives[state] | drives[:, state])
            near[state] = [sensors_of[other][0] for other in coupled if sensors_of[other]]
        if not any(near.values()):
            near = {unassigned[0]: list(model.sensors)}  # Nothing joins it to any sensor.
        for state, names in near.items():
            sensors_of[state] = names[:1]
    return sensors_of


def decompose(setting: Setting) -> dict[str, Part]:
    """Return each sensor's part. Raise ModelError if the graph lacks a link that a part needs."""
    sensors_of = setting.once(holders)
    drives = setting.once(couplings)
    senders = setting.graph.senders
    owned: dict[str, list[int]] = {name: [] for name in senders}
    for state, names in enumerate(sensors_of):
        for name in names:
            owned[name].append(state)
    parts = {}
    for name, states in owned.items():
        local = np.array(states, np.intp)
        coupling = np.setdiff1d(np.flatnonzero(drives[local].any(axis=0)), local)
        for state in local:
            require_links(setting, name, sensors_of[state], f"both see x{state}")
        for state in coupling:
            if not set(sensors_of[state]) & set(senders[name]):
                reason = f"x{state} drives the states of the latter"
                require_links(setting, name, sensors_of[state], reason)
        useful = {other for state in (*local, *coupling) for other in sensors_of[state]}
        partners = [other for other in senders[name] if other in useful]
        parts[name] = Part(local, coupling, partners)
    return parts


def require_links(setting: Setting, name: str, others: Iterable[str], reason: str) -> None:
    for other in others:
        if other != name and other not in setting.graph.senders[name]:
            raise ModelError(
                f'it needs a link from "{other}" to "{name}", since {reason}. Add that link.'
            )
