"""Link models that are learnt from a trace."""

from dataclasses import dataclass

import numpy as np

from netem.errors import InputError
from netem.fitting.delay import DelayFit, fit_delay
from netem.fitting.loss import LossFit, burst_lengths, fit_loss
from netem.impairments.chain import MOST_STATES
from netem.markov import StepChain
from netem.traces import Recording

__all__ = ["LinkFit", "fit_link"]


@dataclass(frozen=True)
class LinkFit:
    packets: int
    bursts: list[int]  # the length of every run of losses
    losses: list[LossFit]  # simplest first
    delays: list[int]  # of the packets that arrived
    delay: DelayFit | None
    chain: StepChain | None

    @property
    def lost(self) -> int:
        return sum(self.bursts)

    @property
    def mean_burst(self) -> float:
        return self.lost / len(self.bursts) if self.bursts else 0.0

    @property
    def best(self) -> LossFit:
        return min(self.losses, key=lambda fit: fit.bic)

    @property
    def link(self) -> str:
        words = [self.best.spec] * bool(self.lost) + ([self.delay.spec] if self.delay else [])
        return " ".join(words) or "none"

    @property
    def chain_link(self) -> str | None:
        if self.chain is None:
            return None
        rows = (", ".join(f"{chance:.4g}" for chance in row) for row in self.chain.transition)
        return f"chain [{', '.join(f'[{row}]' for row in rows)}]"


def fit_link(recording: Recording, period: int | None = None) -> LinkFit:
    """With a `period`, in nanoseconds, the chain over steps is fitted too."""
    lost = np.array([delay is None for delay in recording.delays])
    arrived = [delay for delay in recording.delays if delay is not None]
    chain = None
    if period:
        if (states := max(arrived, default=0) // period + 2) > MOST_STATES:
            raise InputError(
                f"the longest delay needs a chain of {states} states, and the limit is "
                f"{MOST_STATES}. Give a longer period."
            )
        steps = [None if delay is None else delay // period for delay in recording.delays]
        chain = StepChain.of_sequence(steps, "counted over the trace")
    delay = fit_delay(arrived) if any(arrived) else None
    return LinkFit(len(lost), burst_lengths(lost), fit_loss(lost), arrived, delay, chain)
