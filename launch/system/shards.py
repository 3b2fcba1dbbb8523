"""Dividing the links among several netem processes. Each carries all that some senders send."""

from collections.abc import Iterable

from estimation.setting import BASE
from launch.system.names import NETEM, SHARD_MARK


class Shards:
    def __init__(self, count: int, sensors: list[str], links: Iterable[tuple[str, str]]) -> None:
        count = min(count, len(sensors))
        self.names = [NETEM, *(f"{SHARD_MARK}{number}" for number in range(2, count + 1))]
        # In runs of consecutive sensors, which in most networks are neighbours.
        self.carrier = {s: self.names[i * count // len(sensors)] for i, s in enumerate(sensors)}
        self.carrier[BASE] = NETEM
        # For each party, its own and then those that bring it packets.
        self.joined = {participant: {own: None} for participant, own in self.carrier.items()}
        for sender, receiver in links:
            self.joined[receiver][self.carrier[sender]] = None

    def members(self, shard: str) -> list[str]:
        return [participant for participant, shards in self.joined.items() if shard in shards]
