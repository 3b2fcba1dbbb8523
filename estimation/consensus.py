"""One node's share of a consensus round."""

from collections.abc import Mapping
from typing import TypeVar

from estimation.gaussian import Information
from estimation.graph import Graph
from estimation.linalg import Vector

Value = TypeVar("Value", Information, Vector)


class Weights:
    """The weight that a node gives each neighbour it hears. The rest of 1 is its own."""

    def __init__(self, neighbours: Mapping[str, float]) -> None:
        self.neighbours = dict(neighbours)

    @classmethod
    def metropolis(cls, graph: Graph, name: str) -> "Weights":
        """w_ij = 1 / (1 + max(d_i, d_j)), where d counts the nodes that one hears."""
        mine = graph.senders[name]
        return cls({other: 1 / (1 + max(len(mine), len(graph.senders[other]))) for other in mine})

    def average(self, own: Value, heard: Mapping[str, Value]) -> Value:
        """A silent neighbour's weight stays with this node, so the weights still sum to one."""
        present = [
            (weight, heard[name]) for name, weight in self.neighbours.items() if name in heard
        ]
        total = own * (1 - sum(weight for weight, _ in present))
        for weight, value in present:
            total = total + value * weight
        return total
