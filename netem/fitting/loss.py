"""Independent, Gilbert and Gilbert-Elliott loss, fitted to which packets were lost."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from netem.impairments.hidden import HiddenChain
from netem.impairments.loss import gilbert_elliott
from netem.markov import Array, DelayDistribution, stationary_law

_MOST_RUNS = 100_000  # that the search looks at. The final comparison is on all of them.


class LossFit(NamedTuple):
    name: str
    spec: str
    model: HiddenChain
    bic: float  # −2 log likelihood + parameters × log packets. Less is better.

    @property
    def _law(self) -> DelayDistribution:
        lost = np.array(self.model.losses)
        return DelayDistribution(np.array(self.model.transition), np.column_stack([1 - lost, lost]))

    @property
    def mean_burst(self) -> float:
        """Infinite if nothing ever arrives."""
        chain = self._law.step_chain()
        ending = chain.transition[-1, 0] if chain.stationary[-1] else math.inf
        return 1 / float(ending) if ending else math.inf

    def burst_lengths(self, longest: int) -> Array:
        return self._law.burst_lengths(longest)


class _Runs(NamedTuple):
    """A trace as runs of like packets. Runs of one kind and length are worked out once."""

    kinds: NDArray[np.intp]  # lengths, negative for losses
    order: NDArray[np.intp]  # each run's index in `kinds`


def burst_lengths(lost: NDArray[np.bool_]) -> list[int]:
    return [-length for length in _signed_runs(lost).tolist() if length < 0]


def fit_loss(lost: NDArray[np.bool_]) -> list[LossFit]:
    """Every model has the trace's loss rate, and all but the first its mean burst too."""
    runs = _Runs(*np.unique(_signed_runs(lost), return_inverse=True))

    def fit(name: str, words: str, shown: int, *parameters: float) -> LossFit:
        model = gilbert_elliott(*parameters)
        spec = " ".join([words, *(f"{100 * chance:.5g}%" for chance in parameters[:shown])])
        bic = shown * math.log(len(lost)) - 2 * _log_likelihood(model, runs)
        return LossFit(name, spec, model, bic)

    rate = float(lost.mean())
    fits = [fit("independent", "loss", 1, rate, 1 - rate)]
    if 0 < rate < 1:
        r = len(burst_lengths(lost)) / int(lost.sum())
        fits.append(fit("Gilbert", "loss gemodel", 2, min(1, r * rate / (1 - rate)), r))
        if hidden := _search(rate, r, runs._replace(order=runs.order[:_MOST_RUNS])):
            fits.append(fit("Gilbert-Elliott", "loss gemodel", 4, *hidden))
    return fits


def _search(rate: float, ending: float, runs: _Runs) -> tuple[float, ...] | None:
    """The likeliest (p, r, 1-h, 1-k) with this loss rate and this chance that a burst ends."""
    # Unconstrained, a likelier chain may miss the mean burst, which is what estimators feel.
    covariance = rate * (1 - ending) - rate**2  # of one packet's loss with the next one's
    if covariance <= 0:
        return None

    def parameters(point: Array) -> tuple[float, ...]:
        # covariance = memory (rate − good)(bad − rate), where memory = 1 − p − r. Both logarithms
        # below are negative, and their sum is fixed by the memory, so any point is a valid chain.
        forgetting, split = np.clip(point, [-30, 0], [0, 1]).tolist()
        most = 1 - covariance / (rate * (1 - rate))
        leaving = most * math.exp(forgetting)  # p + r
        shrink = (1 - most) / (1 - leaving)
        good, bad = rate - rate * shrink**split, rate + (1 - rate) * shrink ** (1 - split)
        share = (rate - good) / (bad - good)  # of time in the bad state
        return share * leaving, (1 - share) * leaving, min(bad, 1), max(good, 0)

    def cost(point: Array) -> float:
        return min(-_log_likelihood(gilbert_elliott(*parameters(point)), runs), 1e100)

    starts = [np.array([f, s]) for f in (-0.2, -1, -2.5, -5) for s in (0.05, 0.5, 0.95)]
    found = minimize(cost, min(starts, key=cost), method="Nelder-Mead", bounds=[(-30, 0), (0, 1)])
    return parameters(found.x)


def _signed_runs(lost: NDArray[np.bool_]) -> NDArray[np.intp]:
    starts = np.flatnonzero(np.diff(lost, prepend=~lost[:1]))
    return np.diff(starts, append=len(lost)) * np.where(lost[starts], -1, 1)


def _log_likelihood(model: HiddenChain, runs: _Runs) -> float:
    """log(π Π_k (D_k T) 1), where D_k holds each state's chance of the k-th packet's fate."""
    transition, losses = np.array(model.transition), np.array(model.losses)
    chances = np.where(runs.kinds[:, None] < 0, losses, 1 - losses)
    # Each kind of run is a power of one matrix, by squaring, with its scale kept as a logarithm.
    base, base_logs = chances[:, :, None] * transition, np.zeros(len(chances))
    powers, logs = np.tile(np.eye(2), (len(chances), 1, 1)), np.zeros(len(chances))
    remaining = np.abs(runs.kinds)
    with np.errstate(all="ignore"):
        while remaining.any():
            odd = remaining % 2 == 1
            powers[odd], logs[odd] = _scaled(powers[odd] @ base[odd], logs[odd] + base_logs[odd])
            base, base_logs = _scaled(base @ base, 2 * base_logs)
            remaining = remaining // 2
        factors, total = powers[runs.order], float(logs[runs.order].sum())
        while len(factors) > 1:
            paired, more = _scaled(factors[:-1:2] @ factors[1::2], np.zeros(1))
            factors, total = (
                np.concatenate([paired, factors[2 * len(paired) :]]),
                total + more.sum(),
            )
        total += np.log((stationary_law(transition) @ factors[0]).sum())
    return float(total) if math.isfinite(total) else -math.inf


def _scaled(matrices: Array, logs: Array) -> tuple[Array, Array]:
    sums = matrices.sum(axis=(1, 2))
    return matrices / sums[:, None, None], logs + np.log(sums)
