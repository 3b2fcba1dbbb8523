"""Consensus weights, and one node's part in a round of averaging."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from estimation.errors import ModelError
from estimation.gaussian import Information, RootInformation
from estimation.graph import Graph
from estimation.linalg import Matrix, Vector, kernels
from estimation.shapes import as_matrix, describe

Value = TypeVar("Value", Information, Vector)

RULES = ("metropolis", "max-degree")

_ROUNDING = 2e-3  # A row's sum may differ from 1 by this much, as when printed to three places.
_MOST_BALANCING = 20_000  # sweeps. Weights that are not quite balanced are still valid.


class Weights:
    """One node's consensus weights. Its own weight is 1 minus the sum of its neighbours'.

    Args:
        neighbours: The weight, from 0 to 1, of each neighbour that sends to this node, by id.
    """

    def __init__(self, neighbours: Mapping[str, float]) -> None:
        self.neighbours = dict(neighbours)

    def average(self, own: Value, heard: Mapping[str, Value]) -> Value:
        """Do one round of consensus.

        A silent neighbour's weight stays with this node, so the weights still sum to one.

        Args:
            own: This node's value: a vector of shape (n,), or an `Information` pair.
            heard: The values that arrived in this round, by sender, each of the same shape.

        Returns:
            The weighted average, of the same type and shape as `own`.
        """
        if kernels and type(own) is Information:
            quick = kernels.average_pairs(self.neighbours, own, heard)
            if quick:
                return tuple.__new__(Information, quick)
        weights = [1.0]
        values = [own]
        for name, weight in self.neighbours.items():
            if name in heard:
                weights.append(weight)
                values.append(heard[name])
        weights[0] -= sum(weights[1:])
        if isinstance(own, Information):
            if RootInformation in map(type, values):
                weighted = zip(values, weights, strict=True)
                return Information.of_rows([(v * w).observation() for v, w in weighted if w > 0])
            vectors, matrices = zip(*values, strict=True)
            return Information(_weighted_sum(weights, vectors), _weighted_sum(weights, matrices))
        total: Value = _weighted_sum(weights, values)
        return total


def _weighted_sum(weights: list[float], arrays: Sequence[Any]) -> Any:
    """Add entry by entry, without BLAS, so that symmetric matrices stay exactly symmetric."""
    total = arrays[0] * weights[0]
    for index in range(1, len(arrays)):
        total += arrays[index] * weights[index]
    return total


def weight_matrix(graph: Graph, rule: Any) -> Matrix:
    """W[i, j] is the weight that i gives to j. `rule` is one of RULES, or such a matrix."""
    adjacency = graph.adjacency()
    if not isinstance(rule, str):
        return _checked(as_matrix("weights", rule), adjacency, graph.names)
    if rule not in RULES:
        raise ModelError(f'"{rule}" names no weights. Give {" or ".join(RULES)}, or a matrix.')
    degrees = adjacency.sum(axis=1)
    larger_degree = np.maximum.outer(degrees, degrees) if rule == "metropolis" else degrees.max()
    W = adjacency / (1 + larger_degree)
    np.fill_diagonal(W, 1 - W.sum(axis=1))
    directed = (adjacency != adjacency.T).any()
    return _balanced(W) if directed and len(graph.parts()) == 1 else W


def keeps_the_mean(W: Matrix) -> bool:
    """Whether consensus tends to the plain average, and not to some weighted one."""
    return bool(np.abs(W.sum(axis=0) - 1).max() <= _ROUNDING)


def second_eigenvalue(W: Matrix) -> float:
    """The factor by which a round shrinks the disagreement, in the long run."""
    values = np.linalg.eigvalsh(W) if (W == W.T).all() else np.linalg.eigvals(W)
    return float(np.sort(np.abs(values))[-2]) if len(W) > 1 else 0.0


def rounds_needed(factor: float, accuracy: float) -> int | None:
    """Return the fewest rounds r with factor^r ≤ accuracy, or None if there is no such number."""
    if factor > 1 - 1e-12:
        return None
    return max(1, math.ceil(math.log(accuracy) / math.log(max(factor, 1e-300))))


def _balanced(W: Matrix) -> Matrix:
    """Sinkhorn's scaling, which makes a directed graph's columns sum to one as well as its rows."""
    rows, columns = np.nonzero(W)
    entries = W[rows, columns]
    for _ in range(_MOST_BALANCING):
        sums = np.bincount(columns, entries)
        if np.abs(sums - 1).max() < 1e-14:
            break
        entries = entries / sums[columns]
        entries = entries / np.bincount(rows, entries)[rows]
    W[rows, columns] = entries
    return W


def _checked(W: Matrix, adjacency: Matrix, names: tuple[str, ...]) -> Matrix:
    if W.shape != adjacency.shape:
        raise ModelError(
            f"weights is {describe(W)}. Give a row and a column for each of the {len(names)} "
            f"sensors."
        )
    for i, j in np.argwhere((W != 0) & (adjacency + np.eye(len(W)) == 0)):
        raise ModelError(
            f'weights[{i}][{j}] is not 0, but there is no link from "{names[j]}" to "{names[i]}". '
            "Add the link, or make it 0."
        )
    for i in np.flatnonzero((np.abs(W.sum(axis=1) - 1) > _ROUNDING) | (W < 0).any(axis=1)):
        raise ModelError(f"weights[{i}] should have no negative entry, and should sum to 1.")
    return np.asarray(W / W.sum(axis=1, keepdims=True))
