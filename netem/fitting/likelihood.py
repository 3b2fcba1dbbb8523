"""The likelihood of a trace's losses under a hidden Markov chain with two states."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.impairments.hidden import HiddenChain
from netem.markov import Array, stationary_distribution


class Runs(NamedTuple):
    """A trace as runs of like packets. Runs of one kind and length are worked out once."""

    kinds: NDArray[np.intp]  # lengths, negative for losses
    order: NDArray[np.intp]  # each run's index in `kinds`


def signed_runs(lost: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the length of each run of arrivals, and minus the length of each run of losses."""
    starts = np.flatnonzero(np.diff(lost, prepend=~lost[:1]))
    return np.diff(starts, append=len(lost)) * np.where(lost[starts], -1, 1)


def log_likelihood(model: HiddenChain, runs: Runs) -> float:
    """Return log(π Π_k (D_k T) 1). D_k holds each state's probability of the k-th packet's fate."""
    transition = np.array(model.transition)
    losses = np.array(model.losses)
    probabilities = np.where(runs.kinds[:, None] < 0, losses, 1 - losses)
    # Each kind of run is a power of one matrix, by squaring, with its scale kept as a logarithm.
    base = probabilities[:, :, None] * transition
    base_logs = np.zeros(len(probabilities))
    powers = np.tile(np.eye(2), (len(probabilities), 1, 1))
    logs = np.zeros(len(probabilities))
    remaining = np.abs(runs.kinds)
    with np.errstate(all="ignore"):
        while remaining.any():
            odd = remaining % 2 == 1
            powers[odd], logs[odd] = _scaled(powers[odd] @ base[odd], logs[odd] + base_logs[odd])
            base, base_logs = _scaled(base @ base, 2 * base_logs)
            remaining = remaining // 2
        factors = powers[runs.order]
        total = float(logs[runs.order].sum())
        while len(factors) > 1:
            paired, more = _scaled(factors[:-1:2] @ factors[1::2], np.zeros(1))
            factors = np.concatenate([paired, factors[2 * len(paired) :]])
            total += more.sum()
        total += np.log((stationary_distribution(transition) @ factors[0]).sum())
    return float(total) if math.isfinite(total) else -math.inf


def _scaled(matrices: Array, logs: Array) -> tuple[Array, Array]:
    sums = matrices.sum(axis=(1, 2))
    return matrices / sums[:, None, None], logs + np.log(sums)
