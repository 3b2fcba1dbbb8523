"""Independent, Gilbert and Gilbert-Elliott loss, fitted to which packets were lost."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from netem.fitting.likelihood import Runs, log_likelihood, signed_runs
from netem.impairments.hidden import HiddenChain
from netem.impairments.loss import gilbert_elliott
from netem.markov import Array, DelayDistribution

_MOST_RUNS = 100_000  # that the search looks at. The final comparison is on all of them.


class LossFit(NamedTuple):
    name: str
    spec: str
    model: HiddenChain
    bic: float  # −2 log likelihood + parameters × log packets. Less is better.

    @property
    def _distribution(self) -> DelayDistribution:
        lost = np.array(self.model.losses)
        return DelayDistribution(np.array(self.model.transition), np.column_stack([1 - lost, lost]))

    @property
    def mean_burst(self) -> float:
        """The mean number of packets in a burst of losses. It is infinite if none arrives."""
        chain = self._distribution.step_chain()
        ending = chain.transition[-1, 0] if chain.stationary[-1] else math.inf
        return 1 / float(ending) if ending else math.inf

    def burst_lengths(self, longest: int) -> Array:
        return self._distribution.burst_lengths(longest)


def burst_lengths(lost: NDArray[np.bool_]) -> list[int]:
    return [-length for length in signed_runs(lost).tolist() if length < 0]


def fit_loss(lost: NDArray[np.bool_]) -> list[LossFit]:
    """Every model has the trace's loss rate, and all but the first its mean burst too."""
    kinds, order = np.unique(signed_runs(lost), return_inverse=True)
    runs = Runs(kinds, order)

    def fit(name: str, words: str, shown: int, *parameters: float) -> LossFit:
        model = gilbert_elliott(*parameters)
        spec = " ".join([words, *(f"{100 * value:.5g}%" for value in parameters[:shown])])
        bic = shown * math.log(len(lost)) - 2 * log_likelihood(model, runs)
        return LossFit(name, spec, model, bic)

    rate = float(lost.mean())
    fits = [fit("independent", "loss", 1, rate, 1 - rate)]
    if 0 < rate < 1:
        r = len(burst_lengths(lost)) / int(lost.sum())
        fits.append(fit("Gilbert", "loss gemodel", 2, min(1, r * rate / (1 - rate)), r))
        hidden = _search(rate, r, Runs(kinds, order[:_MOST_RUNS]))
        if hidden:
            fits.append(fit("Gilbert-Elliott", "loss gemodel", 4, *hidden))
    return fits


def _search(rate: float, ending: float, runs: Runs) -> tuple[float, ...] | None:
    """Find the likeliest (p, r, 1-h, 1-k) with this loss rate and probability that a burst ends."""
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
        good = rate - rate * shrink**split
        bad = rate + (1 - rate) * shrink ** (1 - split)
        share = (rate - good) / (bad - good)  # of time in the bad state
        return share * leaving, (1 - share) * leaving, min(bad, 1), max(good, 0)

    def cost(point: Array) -> float:
        return min(-log_likelihood(gilbert_elliott(*parameters(point)), runs), 1e100)

    starts = [np.array([f, s]) for f in (-0.2, -1, -2.5, -5) for s in (0.05, 0.5, 0.95)]
    found = minimize(cost, min(starts, key=cost), method="Nelder-Mead", bounds=[(-30, 0), (0, 1)])
    return parameters(found.x)
