"""The communication graph of the sensors, and a routing tree on it."""

from collections.abc import Iterable

import numpy as np

from estimation.linalg import Matrix


class Graph:
    """A directed graph on sensor ids.

    Args:
        names: The ids of the N sensors. Their order is that of the rows of `adjacency`.
        arcs: The links, as (sender, receiver) pairs of ids. A repeated link counts once.

    Attributes:
        senders: For each sensor, the sensors that send to it.
        receivers: For each sensor, the sensors that it sends to.
    """

    def __init__(self, names: Iterable[str], arcs: Iterable[tuple[str, str]]) -> None:
        self.names = tuple(names)
        self.arcs = tuple(dict.fromkeys(arcs))
        self.senders: dict[str, list[str]] = {name: [] for name in self.names}
        self.receivers: dict[str, list[str]] = {name: [] for name in self.names}
        for sender, receiver in self.arcs:
            self.senders[receiver].append(sender)
            self.receivers[sender].append(receiver)

    def adjacency(self) -> Matrix:
        """Build the adjacency matrix.

        Returns:
            A matrix of shape (N, N), with 1 at [i, j] if j sends to i, and 0 elsewhere.
        """
        index = {name: i for i, name in enumerate(self.names)}
        matrix = np.zeros((len(self.names), len(self.names)))
        for sender, receiver in self.arcs:
            matrix[index[receiver], index[sender]] = 1
        return matrix

    def within(self, name: str, hops: int) -> set[str]:
        """Find the sensors whose data can reach a given sensor.

        Args:
            name: The id of the receiving sensor.
            hops: The largest number of links on the way.

        Returns:
            Their ids, including `name` itself.
        """
        reached = frontier = {name}
        for _ in range(hops):
            frontier = {sender for each in frontier for sender in self.senders[each]} - reached
            reached = reached | frontier
        return reached

    def parts(self) -> list[list[str]]:
        """Find the strongly connected components.

        Returns:
            The ids in each component. Within one, every sensor has a path to every other.
        """
        parts: list[list[str]] = []
        placed: set[str] = set()
        for name in self.names:
            if name not in placed:
                part = _reachable(name, self.receivers) & _reachable(name, self.senders)
                parts.append([member for member in self.names if member in part])
                placed |= part
        return parts


def _reachable(start: str, following: dict[str, list[str]]) -> set[str]:
    reached = {start}
    frontier = [start]
    while frontier:
        fresh = set(following[frontier.pop()]) - reached
        reached |= fresh
        frontier.extend(fresh)
    return reached


class Tree:
    """Routes to a root, by fewest hops. A sensor that has no route is not in it."""

    def __init__(self, graph: Graph, root: str) -> None:
        self.root = root
        self.parents: dict[str, str] = {}
        self.children: dict[str, list[str]] = {name: [] for name in graph.names}
        self.depths = {root: 0}
        reached = [root]
        for parent in reached:  # The list grows in the loop: a breadth-first search.
            for child in graph.senders[parent]:
                if child not in self.depths:
                    self.parents[child] = parent
                    self.depths[child] = self.depths[parent] + 1
                    self.children[parent].append(child)
                    reached.append(child)
        self.height = max(self.depths.values())

    def below(self, name: str) -> list[str]:
        """The sensor and all its descendants."""
        return sorted(_reachable(name, self.children))

    def slot(self, name: str) -> int:
        """Return the slot in which a sensor reports. The deepest go first, one hop in each slot."""
        return self.height - self.depths[name]
