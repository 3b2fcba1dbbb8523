"""Where to draw each sensor."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import shortest_path

from estimation import Graph, Matrix

_ITERATIONS = 60


def layout(names: list[str], arcs: Iterable[tuple[str, str]]) -> Matrix:
    """Points within the unit circle whose distances are like the hops between them."""
    count, graph = len(names), Graph(names, arcs)
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    heard = graph.adjacency()
    degrees = ((heard + heard.T) > 0).sum(axis=1)
    in_order = all(
        abs(names.index(a) - names.index(b)) in (1, count - 1) for a, b in graph.arcs[:200]
    )
    if count < 4 or in_order or degrees.min() == count - 1:
        return circle
    hops = shortest_path(heard, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical scaling for a start, nudged so that no two points coincide; then Guttman's steps.
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + 0.1 * circle
    for _ in range(_ITERATIONS):
        pull = hops / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = (pull.sum(axis=1, keepdims=True) * points - pull @ points) / count
    return np.asarray(points / np.linalg.norm(points, axis=1).max())
