"""A link model: its impairments, and how they are set to work on one directed link."""

import json
import math
from dataclasses import dataclass, field, replace
from random import Random

from netem.errors import InputError
from netem.impairments.base import DrawnStage, Impairment, PacketState, Stage
from netem.impairments.limit import Limit
from netem.impairments.loss import independent
from netem.impairments.rate import Rate
from netem.impairments.trace import Trace
from netem.markov import DelayDistribution, StepChain
from netem.packet import SECOND

MOST_STEPS_LATE = 1000  # in a chain over steps

_USUAL_SIZE = 100  # bytes
_SIMULATED = 100_000  # packets
_QUEUE = ("limit", "rate")  # the stages that a duplicate shares with the originals


@dataclass(frozen=True)
class LinkModel:
    """What a spec describes. It has no state, so any number of links can share one.

    `parse_link` makes a model from a spec. With no arguments it is a perfect link.

    Args:
        impairments: What the link does to packets, by keyword, in the order in which they act.
        seed: The link's own seed, or None to use the run's.
        group: The name of a group of links that follow one Markov chain, or None.
        warnings: Remarks about words in the spec that may not mean what the user intended.
        notes: Remarks about what was read from files.
    """

    impairments: dict[str, Impairment] = field(default_factory=dict)
    seed: int | None = None
    group: str | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def longest_delay(self, size: int = _USUAL_SIZE) -> int:
        """Return the longest delay that a packet can have, in nanoseconds.

        Args:
            size: The size of the largest packet, in bytes.
        """
        delay = sum(impairment.longest_delay(size) for impairment in self.impairments.values())
        match self.impairments:
            case {"rate": Rate() as rate, "limit": Limit(packets)}:
                return delay + packets * rate.transmission(size)
        return delay

    def mean_loss(self) -> float:
        """Return the probability that a packet is lost or corrupted, if the link is never full."""
        return 1 - math.prod(1 - each.mean_loss() for each in self.impairments.values())

    def step_chain(self, period: float, size: int = _USUAL_SIZE) -> StepChain:
        """Describe the link as a Markov chain, when it carries one packet in each step.

        Args:
            period: The length of a step, in seconds.
            size: The size of each packet, in bytes.

        Returns:
            The chain over delays in steps and loss. Its `method` says whether it is exact.

        Raises:
            InputError: The link can delay a packet by 1000 steps or more.
        """
        step = round(period * SECOND)
        parts = dict(self.impairments)
        longest = sum(impairment.longest_delay(size) for impairment in parts.values())
        _check_lateness(longest // step)
        limit = parts.get("limit")
        if isinstance(limit, Limit) and limit.packets > longest // step + 1:
            del parts["limit"]  # Only a rate or duplicates could fill it, and those are simulated.
        distribution: DelayDistribution | None = DelayDistribution.memoryless(1, 0)
        for impairment in parts.values():
            if distribution is not None:
                distribution = impairment.amend(distribution, step)
        if distribution is not None:
            return distribution.step_chain()

        count = _SIMULATED
        method = f"counted over {_SIMULATED:,} simulated packets"
        trace = parts.get("trace")
        if isinstance(trace, Trace):
            laps = 1 if len(parts) == 1 else math.ceil(count / len(trace.delays))
            count = laps * len(trace.delays)
            method = "counted over the trace"
        link = Link(self, seed=0, sender="", receiver="")
        delays = [_first_arrival(link.carry(k * step, size, k), step) for k in range(count)]
        _check_lateness(max(filter(None, delays), default=0))
        return StepChain.of_sequence(delays, method)

    def moves_with(self, other: "LinkModel") -> bool:
        """Return whether two models can be in one group, which needs the same chain and seed.

        Args:
            other: The other model. Its loss rate in each state may differ.
        """

        def dynamics(model: LinkModel) -> list[object]:
            shared = map(model.impairments.get, ("loss", "chain", "trace"))
            return [model.seed, *(getattr(part, "transition", part) for part in shared)]

        return dynamics(self) == dynamics(other)

    def delivering(self, share: float) -> "LinkModel":
        """Return this model with independent loss added before its other impairments.

        Args:
            share: The probability, from 0 to 1, that a packet survives the added loss.
        """
        return replace(self, impairments={"delivery": independent(1 - share), **self.impairments})


class Link:
    """One directed link. Its n-th packet's fate depends on the seed and on its two ends alone."""

    def __init__(self, model: LinkModel, seed: int, sender: str, receiver: str) -> None:
        self.model = model
        self.carried = 0  # the number of packets so far
        seed = seed if model.seed is None else model.seed

        def start(keyword: str, *copy: str) -> Stage:
            impairment = model.impairments[keyword]
            random = Random(json.dumps([seed, keyword, sender, receiver, *copy]))
            if model.group is None or keyword == "delivery":
                return impairment.start(random)
            return impairment.start_in_group(random, json.dumps([seed, keyword, model.group]))

        keywords = list(model.impairments)
        stages = {keyword: start(keyword) for keyword in keywords}
        split = keywords.index("duplicate") + 1 if "duplicate" in keywords else len(keywords)
        self._common = [stages[keyword] for keyword in keywords[:split]]
        self._original = [stages[keyword] for keyword in keywords[split:]]
        self._copy = [stages[k] if k in _QUEUE else start(k, "copy") for k in keywords[split:]]

    @property
    def drawn_stages(self) -> list[DrawnStage] | None:
        """All its stages in order, or None if one of them is not a `DrawnStage`."""
        stages = self._common + self._original
        drawn = [stage for stage in stages if isinstance(stage, DrawnStage)]
        return drawn if len(drawn) == len(stages) else None

    def carry(self, sent: int, size: int, step: int) -> list[PacketState]:
        """Decide the fate of the next packet, and of its duplicate if it gets one.

        Args:
            sent: When the packet was sent, in nanoseconds.
            size: The size of the packet, in bytes.
            step: The step in which it was sent.
        """
        self.carried += 1
        packet = PacketState(sent, size, step)
        for stage in self._common:
            stage(packet)
        copy = replace(packet) if packet.duplicated else None
        for stage in self._original:
            stage(packet)
        if copy is None:
            return [packet]
        for stage in self._copy:
            stage(copy)
        return [packet, copy]


def _first_arrival(copies: list[PacketState], step: int) -> int | None:
    intact = (copy.delay // step for copy in copies if not copy.lost and copy.flipped is None)
    return min(intact, default=None)


def _check_lateness(steps: int) -> None:
    if steps >= MOST_STEPS_LATE:
        raise InputError(
            f"the link can delay a packet by {steps} steps, and a chain holds at most "
            f"{MOST_STEPS_LATE}. Use a longer period."
        )
