"""Link models that are learnt from a trace."""

from dataclasses import dataclass

import numpy as np

from netem.errors import InputError, counted
from netem.fitting.delay import DelayFit, fit_delay
from netem.fitting.loss import LossFit, burst_lengths, fit_loss
from netem.impairments.chain import MOST_STATES
from netem.markov import StepChain
from netem.packet import MILLISECOND
from netem.traces import Recording

__all__ = ["LinkFit", "fit_link"]


@dataclass(frozen=True)
class LinkFit:
    """What a trace shows, and the models that were fitted to it. Delays are in nanoseconds."""

    packets: int
    bursts: list[int]  # the length of every run of losses
    losses: list[LossFit]  # simplest first
    delays: list[int]  # of the packets that arrived
    delay: DelayFit | None
    chain: StepChain | None
    whole_round_trips: bool = False  # as in `Recording`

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
        """The spec of the link that fits best."""
        clauses = []
        if self.lost:
            clauses.append(self.best.spec)
        if self.delay:
            clauses.append(self.delay.spec)
        return " ".join(clauses) or "none"

    @property
    def delay_warning(self) -> str | None:
        """What the fitted delay fails to describe, or None if it describes all the delays."""
        if self.delay and not self.delay.is_close:
            return "No distribution fits these delays. Replay the trace instead."
        if self.delay and self.delay.tail:
            return (
                f"The delay is fitted to the bulk of the packets. It leaves out "
                f"{counted(self.delay.tail, 'slow packet')} of {len(self.delays):,}, with delays "
                f"of up to {max(self.delays) / MILLISECOND:,.6g} ms. To keep those, replay the "
                "trace."
            )
        return None

    @property
    def chain_link(self) -> str | None:
        if self.chain is None:
            return None
        rows = (", ".join(f"{entry:.4g}" for entry in row) for row in self.chain.transition)
        return f"chain [{', '.join(f'[{row}]' for row in rows)}]"


def fit_link(recording: Recording, period: int | None = None) -> LinkFit:
    """Fit models of loss and delay to a trace.

    Args:
        recording: The packets of the trace.
        period: The length of a step in nanoseconds. With it, a chain over steps is fitted too.

    Raises:
        InputError: The chain would have too many states.
    """
    lost = np.array([delay is None for delay in recording.delays])
    arrived = [delay for delay in recording.delays if delay is not None]
    chain = None
    if period:
        states = max(arrived, default=0) // period + 2
        if states > MOST_STATES:
            raise InputError(
                f"the longest delay needs a chain of {states} states, and the limit is "
                f"{MOST_STATES}. Give a longer period."
            )
        steps = [None if delay is None else delay // period for delay in recording.delays]
        chain = StepChain.of_sequence(steps, "counted over the trace")
    delay = fit_delay(arrived) if any(arrived) else None
    return LinkFit(
        packets=len(lost),
        bursts=burst_lengths(lost),
        losses=fit_loss(lost),
        delays=arrived,
        delay=delay,
        chain=chain,
        whole_round_trips=recording.whole_round_trips,
    )
