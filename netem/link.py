"""A link model: its impairments, and how they are set to work on one directed link."""

import json
import math
from dataclasses import dataclass, field, replace
from random import Random

from netem.errors import InputError
from netem.impairments.base import Impairment, PacketState, Stage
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
    """What a spec describes. It has no state, so any number of links can share one."""

    impairments: dict[str, Impairment] = field(default_factory=dict)  # by keyword, in working order
    seed: int | None = None  # instead of the run's
    group: str | None = None  # Links of one group follow one chain.
    warnings: tuple[str, ...] = ()  # about words that may not mean what was meant
    notes: tuple[str, ...] = ()  # about what was read from files

    def longest_delay(self, size: int = _USUAL_SIZE) -> int:
        """No packet is delayed by more nanoseconds, if none has more than `size` bytes."""
        delay = sum(impairment.longest_delay(size) for impairment in self.impairments.values())
        match self.impairments:
            case {"rate": Rate() as rate, "limit": Limit(packets)}:
                return delay + packets * rate.transmission(size)
        return delay

    def mean_loss(self) -> float:
        """The share of packets that are lost or corrupted, if the link is never full."""
        return 1 - math.prod(1 - each.mean_loss() for each in self.impairments.values())

    def step_chain(self, period: float, size: int = _USUAL_SIZE) -> StepChain:
        """The chain over steps of `period` seconds, with one packet of `size` bytes in each."""
        step = round(period * SECOND)
        parts = dict(self.impairments)
        longest = sum(impairment.longest_delay(size) for impairment in parts.values())
        _check_lateness(longest // step)
        limit = parts.get("limit")
        if isinstance(limit, Limit) and limit.packets > longest // step + 1:
            del parts["limit"]  # Only a rate or duplicates could fill it, and those are simulated.
        law: DelayDistribution | None = DelayDistribution.memoryless(1, 0)
        for impairment in parts.values():
            law = law and impairment.amend(law, step)
        if law:
            return law.step_chain()
        count, method = _SIMULATED, f"counted over {_SIMULATED:,} simulated packets"
        if isinstance(trace := parts.get("trace"), Trace):
            laps = 1 if len(parts) == 1 else math.ceil(count / len(trace.delays))
            count, method = laps * len(trace.delays), "counted over the trace"
        link = Link(self, 0, "", "")
        delays = [_first_arrival(link.carry(k * step, size, k), step) for k in range(count)]
        _check_lateness(max(filter(None, delays), default=0))
        return StepChain.of_sequence(delays, method)

    def moves_with(self, other: "LinkModel") -> bool:
        """Whether the two can be in one group. Their loss rates in each state may differ."""

        def motion(model: LinkModel) -> list[object]:
            shared = map(model.impairments.get, ("loss", "chain", "trace"))
            return [model.seed, *(getattr(part, "transition", part) for part in shared)]

        return motion(self) == motion(other)

    def delivering(self, share: float) -> "LinkModel":
        """This link behind a radio that passes `share` of its packets, each independently."""
        return replace(self, impairments={"delivery": independent(1 - share), **self.impairments})


class Link:
    """One directed link. Its n-th packet's fate depends on the seed and on its two ends alone."""

    def __init__(self, model: LinkModel, seed: int, sender: str, receiver: str) -> None:
        self.model, self.carried = model, 0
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

    def carry(self, sent: int, size: int, step: int) -> list[PacketState]:
        """Decide the fate of the next packet, and of its duplicate if it gets one."""
        self.carried += 1
        passage = PacketState(sent, size, step)
        for stage in self._common:
            stage(passage)
        copy = replace(passage) if passage.doubled else None
        for stage in self._original:
            stage(passage)
        if copy is None:
            return [passage]
        for stage in self._copy:
            stage(copy)
        return [passage, copy]


def _first_arrival(passages: list[PacketState], step: int) -> int | None:
    intact = (p.delay // step for p in passages if not p.lost and p.flipped is None)
    return min(intact, default=None)


def _check_lateness(steps: int) -> None:
    if steps >= MOST_STEPS_LATE:
        raise InputError(
            f"the link can delay a packet by {steps} steps, and a chain holds at most "
            f"{MOST_STEPS_LATE}. Use a longer period."
        )
