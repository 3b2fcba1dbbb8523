"""Splitting a sparse model among its sensors (after Khan and Moura; Antoniazzi and Bortolomiol)."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimation.errors import ModelError
from estimation.setting import Setting

States: TypeAlias = NDArray[np.intp]  # indices, in order

# Sampling a sparse continuous plant fills A with entries that are tiny, but not zero.
_NEGLIGIBLE = 1e-12


class Part(NamedTuple):
    """One sensor's share of the model."""

    local: States  # those that it sees, and any unseen ones that it looks after
    coupling: States  # the others that drive them
    partners: list[str]  # the sensors that it needs to hear


def couplings(setting: Setting) -> NDArray[np.bool_]:
    """True at [i, j] if state j drives state i."""
    sizes = np.abs(setting.model.plant.A)
    return np.asarray(sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True))


def holders(setting: Setting) -> list[list[str]]:
    """For each state, the sensors that see it. An unseen one goes to a sensor that it is near."""
    model, drives = setting.model, setting.once(couplings)
    held: list[list[str]] = [[] for _ in drives]
    for name, sensor in model.sensors.items():
        for state in np.flatnonzero(sensor.C.any(axis=0)).tolist():
            held[state].append(name)
    while unseen := [state for state, names in enumerate(held) if not names]:
        near = {
            s: [held[t][0] for t in np.flatnonzero(drives[s] | drives[:, s]) if held[t]]
            for s in unseen
        }
        if not any(near.values()):
            near = {unseen[0]: list(model.sensors)}  # Nothing joins it to any sensor.
        for state, names in near.items():
            held[state] = names[:1]
    return held


def decompose(setting: Setting) -> dict[str, Part]:
    """ModelError if the graph lacks a link that the parts need."""
    held, drives, senders = setting.once(holders), setting.once(couplings), setting.graph.senders
    owned: dict[str, list[int]] = {name: [] for name in senders}
    for state, names in enumerate(held):
        for name in names:
            owned[name].append(state)
    parts = {}
    for name, states in owned.items():
        local = np.array(states, np.intp)
        coupling = np.setdiff1d(np.flatnonzero(drives[local].any(axis=0)), local)
        for state in local:
            require_links(setting, name, held[state], f"both see x{state}")
        for state in coupling:
            if not set(held[state]) & set(senders[name]):
                require_links(
                    setting, name, held[state], f"x{state} drives the states of the latter"
                )
        useful = {other for state in (*local, *coupling) for other in held[state]}
        parts[name] = Part(local, coupling, [other for other in senders[name] if other in useful])
    return parts


def require_links(setting: Setting, name: str, others: Iterable[str], reason: str) -> None:
    for other in others:
        if other != name and other not in setting.graph.senders[name]:
            raise ModelError(
                f'it needs a link from "{other}" to "{name}", since {reason}. Add that link.'
            )
