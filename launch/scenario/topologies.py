"""The named networks: each gives the edges among `n` sensors, numbered from 0."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np

from launch.system.data_source import random_stream

Edges = Iterable[tuple[int, int]]


def ring(n: int, seed: int) -> Edges:
    return ((i, (i + 1) % n) for i in range(n) if n > 1)


def line(n: int, seed: int) -> Edges:
    return ((i, i + 1) for i in range(n - 1))


def star(n: int, seed: int) -> Edges:
    return ((0, i) for i in range(1, n))


def tree(n: int, seed: int) -> Edges:
    return (((i - 1) // 2, i) for i in range(1, n))


def grid_width(n: int) -> int:
    return math.ceil(n / math.isqrt(n))


def grid(n: int, seed: int) -> Edges:
    width = grid_width(n)
    yield from ((i, i + 1) for i in range(n - 1) if (i + 1) % width)
    yield from ((i, i + width) for i in range(n - width))


def complete(n: int, seed: int) -> Edges:
    return combinations(range(n), 2)


def geometric(n: int, seed: int) -> Edges:
    """Place sensors at random in a square. The radio range is raised until they are connected."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    positions = random_stream(seed, "places").random((n, 2))
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    connecting = minimum_spanning_tree(distances).toarray().max()
    radius = max(math.sqrt(1.5 * math.log(n) / (math.pi * n)), connecting)
    return ((i, j) for i, j in np.argwhere(np.triu(distances <= radius, 1)).tolist())


def none(n: int, seed: int) -> Edges:
    return ()


TOPOLOGIES: dict[str, Callable[[int, int], Edges]] = {
    shape.__name__: shape for shape in (ring, line, star, tree, grid, complete, geometric, none)
}
