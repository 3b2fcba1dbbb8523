"""Where to draw each sensor."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import shortest_path

from estimation import Graph, Matrix

_ITERATIONS = 60


def layout(names: list[str], arcs: Iterable[tuple[str, str]]) -> Matrix:
    """A point in the unit circle for each sensor, with distances close to the numbers of hops."""
    count = len(names)
    graph = Graph(names, arcs)
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    adjacency = graph.adjacency()
    degrees = ((adjacency + adjacency.T) > 0).sum(axis=1)
    is_ring_or_line = all(
        abs(names.index(a) - names.index(b)) in (1, count - 1) for a, b in graph.arcs[:200]
    )
    if count < 4 or is_ring_or_line or degrees.min() == count - 1:
        return circle
    hops = shortest_path(adjacency, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical scaling gives the start, which is nudged so that no two points coincide.
    # Guttman transforms then reduce the stress.
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + 0.1 * circle
    for _ in range(_ITERATIONS):
        pull = hops / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = (pull.sum(axis=1, keepdims=True) * points - pull @ points) / count
    return np.asarray(points / np.linalg.norm(points, axis=1).max())
