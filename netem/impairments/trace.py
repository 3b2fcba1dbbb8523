"""`trace`: the fates of recorded packets, replayed in order and then again from the start."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle
from random import Random

from netem.errors import located
from netem.impairments.base import DrawnStage, Impairment, PacketState, Stage
from netem.traces import read_trace
from netem.words import Words


@dataclass(frozen=True)
class Trace(Impairment):
    delays: tuple[int | None, ...] = field(repr=False)  # None for a lost packet
    revised: bool = field(default=False, repr=False, compare=False)  # as in `Recording`

    def start(self, random: Random) -> Stage:
        return DrawnStage(cycle(self.delays), reason="trace")

    def start_in_group(self, random: Random, group: str) -> Stage:
        return lambda packet: _apply(self.delays[packet.step % len(self.delays)], packet)

    def longest_delay(self, size: int) -> int:
        return self._longest

    def mean_loss(self) -> float:
        return self.delays.count(None) / len(self.delays)

    @cached_property
    def _longest(self) -> int:
        return max(filter(None, self.delays), default=0)


def _apply(delay: int | None, packet: PacketState) -> None:
    if delay is None:
        packet.lost = "trace"
    else:
        packet.delay += delay


def parse(words: Words) -> Impairment:
    """trace FILE [rtt half|full]"""
    name = words.take("the trace file's name")
    rtt = words.take("half or full").lower() if words.skip("rtt") else "half"
    data = words.read(name)
    with located(name):
        recording = read_trace(data, words.period, rtt, strict=words.strict)
    words.notes += [f"{name}: {note}" for note in recording.notes]
    return Trace(tuple(recording.delays), recording.revised)
