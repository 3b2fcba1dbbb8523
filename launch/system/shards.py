"""How the links are divided among several netem processes, which are called shards."""

from collections.abc import Iterable

from estimation.setting import BASE
from launch.system.names import NETEM, NetemShard


class Shards:
    """Gives each sender one shard, which carries all the packets that it sends.

    Args:
        count: How many shards are wanted. There are never more than sensors.
        sensors: The ids of the sensors.
        links: The sender and the receiver of each directed link.
    """

    def __init__(self, count: int, sensors: list[str], links: Iterable[tuple[str, str]]) -> None:
        count = min(count, len(sensors))
        self.names = [NetemShard(number) for number in range(1, count + 1)]
        # Consecutive sensors share a shard, because in most networks they are neighbours.
        self.carrier = {
            sensor: self.names[index * count // len(sensors)]
            for index, sensor in enumerate(sensors)
        }
        self.carrier[BASE] = NETEM
        self._connected = {participant: [own] for participant, own in self.carrier.items()}
        for sender, receiver in links:
            if self.carrier[sender] not in self._connected[receiver]:
                self._connected[receiver].append(self.carrier[sender])

    def connected_to(self, participant: str) -> list[NetemShard]:
        """The shard that a participant sends to, and then the others that bring it packets."""
        return self._connected[participant]

    def members(self, shard: NetemShard) -> list[str]:
        """The participants that connect to a shard."""
        return [participant for participant, shards in self._connected.items() if shard in shards]
