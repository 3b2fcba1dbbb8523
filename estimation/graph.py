"""Who hears whom."""

from collections.abc import Iterable

import numpy as np

from estimation.linalg import Matrix


class Graph:
    """A directed graph on sensor ids. An arc (a, b) means that b hears a."""

    def __init__(self, names: Iterable[str], arcs: Iterable[tuple[str, str]]) -> None:
        self.names = tuple(names)
        self.arcs = tuple(dict.fromkeys(arcs))
        self.senders: dict[str, list[str]] = {name: [] for name in self.names}
        self.receivers: dict[str, list[str]] = {name: [] for name in self.names}
        for sender, receiver in self.arcs:
            self.senders[receiver].append(sender)
            self.receivers[sender].append(receiver)

    def adjacency(self) -> Matrix:
        """1 at [i, j] if i hears j."""
        index, heard = (
            {name: i for i, name in enumerate(self.names)},
            np.zeros((len(self.names),) * 2),
        )
        for sender, receiver in self.arcs:
            heard[index[receiver], index[sender]] = 1
        return heard

    def within(self, name: str, hops: int) -> set[str]:
        """The node, and those whose word can reach it in so many hops."""
        reached = frontier = {name}
        for _ in range(hops):
            frontier = {sender for each in frontier for sender in self.senders[each]} - reached
            reached = reached | frontier
        return reached

    def parts(self) -> list[list[str]]:
        """The largest groups within which everyone can reach everyone."""
        parts: list[list[str]] = []
        placed: set[str] = set()
        for name in self.names:
            if name not in placed:
                part = _reach(name, self.receivers) & _reach(name, self.senders)
                parts.append([member for member in self.names if member in part])
                placed |= part
        return parts


def _reach(start: str, following: dict[str, list[str]]) -> set[str]:
    reached, frontier = {start}, [start]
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
        for parent in (reached := [root]):
            for child in graph.senders[parent]:
                if child not in self.depths:
                    self.parents[child], self.depths[child] = parent, self.depths[parent] + 1
                    self.children[parent].append(child)
                    reached.append(child)
        self.height = max(self.depths.values())

    def below(self, name: str) -> list[str]:
        """The sensor and all its descendants."""
        return sorted(_reach(name, self.children))

    def slot(self, name: str) -> int:
        """When a sensor passes its news up: the deepest go first, and a hop takes a slot."""
        return self.height - self.depths[name]
