"""The `inline` clock: one process, no sockets, virtual time."""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from estimation import Vector
from launch.actor import Actor
from launch.blueprint import Blueprint
from launch.scoring.collector import Collector
from launch.world import World
from netem.packet import Packet
from netem.switch import Arrival, Switch


class Post(Protocol):
    """What carries packets between actors."""

    def offer(self, packet: Packet, sent: int) -> None: ...

    def collect(self, actor: Actor) -> list[Packet]:
        """The inbox of the slot that `actor` is about to end."""


def play_step(actors: Sequence[Actor], readings: Mapping[str, Vector], post: Post) -> None:
    """Take every actor through one step, slot by slot in order of time."""
    starting = busy = actors
    while busy:
        for actor in starting:
            for packet in actor.send(readings.get(actor.name)):
                post.offer(packet, actor.start)
        now = min(actor.end for actor in busy)
        ending = [actor for actor in busy if actor.end == now]
        for actor in ending:
            actor.receive(post.collect(actor))
        busy = [actor for actor in busy if not actor.reports]
        starting = [actor for actor in ending if not actor.reports]


class SwitchPost:
    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        self._held: dict[str, list[Packet]] = defaultdict(list)

    def offer(self, packet: Packet, sent: int) -> None:
        self._switch.offer(packet, sent)

    def collect(self, actor: Actor) -> list[Packet]:
        self._switch.release(actor.end, self._hold)
        return self._held.pop(actor.name, [])

    def _hold(self, receiver: str, arrivals: list[Arrival]) -> None:
        self._held[receiver] += [packet for _, packet in arrivals]


def run_inline(
    blueprint: Blueprint, world: World, collector: Collector, go_on: Callable[[], bool]
) -> None:
    """Run until the world ends, or `go_on` says no."""
    actors = [Actor(blueprint, name) for name in blueprint.parties]
    switch = blueprint.switch()
    post = SwitchPost(switch)
    collector.start(os.getpid(), dict.fromkeys(blueprint.parties, os.getpid()))
    try:
        for moment in world:
            collector.expect(moment)
            play_step(actors, moment.readings, post)
            collector.add_fates(switch.take_fates())
            for actor in actors:
                collector.add_reports(actor.name, actor.take_reports())
            collector.settle()
            if not go_on():
                break
    finally:
        switch.close()
        collector.add_fates(switch.take_fates())
