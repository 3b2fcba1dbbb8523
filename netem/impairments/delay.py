"""`delay`: a fixed time, with bounded jitter."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, repeat
from random import Random
from statistics import NormalDist

from netem.compiled import load_compiled
from netem.errors import InputError, suggest
from netem.impairments.base import DrawnStage, Impairment, Stage
from netem.markov import DelayDistribution
from netem.words import Words

CUT = 4  # No delay is further from the mean than this many times the jitter, as in tc's tables.

_STANDARD = NormalDist()
_LAST = 1 - 2**-53  # the greatest number that random() gives

_compiled = load_compiled("netem.impairments._draws")


def _normal(u: float) -> float:
    return max(-CUT, min(_STANDARD.inv_cdf(max(u, 1e-9)), CUT))


def _pareto(u: float) -> float:
    # Shape 3, moved to a mean of 0 and scaled as tc scales it.
    return min(4 / 3 * (math.pow(1 - u, -1 / 3) - 1.5), CUT)


# Quantile functions, in units of the jitter.
DISTRIBUTIONS: dict[str, Callable[[float], float]] = {
    "uniform": lambda u: 2 * u - 1,
    "normal": _normal,
    "pareto": _pareto,
    "paretonormal": lambda u: (_normal(u) + 3 * _pareto(u)) / 4,
}


@dataclass(frozen=True)
class Delay(Impairment):
    """The time, plus the jitter times a draw from the distribution. It is never negative."""

    time: int
    jitter: int = 0
    distribution: str = "uniform"

    def quantile(self, u: float) -> int:
        return _delay(self.time, self.jitter, DISTRIBUTIONS[self.distribution](u))

    def start(self, random: Random) -> Stage:
        if not self.jitter:
            return DrawnStage(repeat(max(0, self.time)))
        draws = _compiled.delay_draws if _compiled else delay_draws
        return DrawnStage(draws(self.time, self.jitter, DISTRIBUTIONS[self.distribution], random))

    def longest_delay(self, size: int) -> int:
        return self.quantile(_LAST)

    def amend(self, distribution: DelayDistribution, period: int) -> DelayDistribution:
        inner = range(period, self.longest_delay(0) + 1, period)
        cumulative = [0.0, *map(self._probability_under, inner), 1.0]
        by_steps = [upper - lower for lower, upper in pairwise(cumulative)]
        return distribution.then(DelayDistribution.memoryless(*by_steps, 0))

    def _probability_under(self, limit: int) -> float:
        """Return the probability of a delay under `limit` nanoseconds, by bisection."""
        low = 0.0
        high = _LAST
        for _ in range(53):  # a bit of the answer each
            middle = (low + high) / 2
            if self.quantile(middle) < limit:
                low = middle
            else:
                high = middle
        return low


def delay_draws(
    time: int, jitter: int, quantile: Callable[[float], float], random: Random
) -> Iterator[int]:
    """Yield each packet's delay, in nanoseconds.

    Args:
        time: The mean delay, in nanoseconds.
        jitter: The scale of the distribution, in nanoseconds.
        quantile: The distribution's quantile function, in units of the jitter.
        random: Gives one number for each packet.
    """
    while True:
        yield _delay(time, jitter, quantile(random.random()))


def _delay(time: int, jitter: int, spread: float) -> int:
    return max(0, time + math.floor(jitter * spread))


def parse(words: Words) -> Impairment:
    """delay TIME [JITTER]"""
    time = words.duration()
    jitter = words.duration() if words.has_number() else 0
    words.no_correlation("the jitter", 'For delays that persist, use "chain FILE".')
    return Delay(time, jitter)


def parse_distribution(words: Words) -> str:
    word = words.take("a distribution, such as normal")
    if word.lower() == "experimental":
        raise InputError('"experimental" is not supported. Replay your own with "trace FILE".')
    if word.lower() not in DISTRIBUTIONS:
        raise InputError(f'"{word}" is not a distribution. {suggest(word, DISTRIBUTIONS)}')
    return word.lower()
