"""The model of range_only.toml. The state is a position and a velocity in the plane."""

import numpy as np

from estimation import Vector

PERIOD, TURN_RATE = 0.1, 0.4


def turn(x: Vector) -> Vector:
    """The velocity swings round, and drag holds its size near 2."""
    position, (east, north) = x[:2], x[2:]
    push = TURN_RATE * np.array([-north, east]) + 0.5 * (2 - np.hypot(east, north)) * x[2:]
    return np.concatenate([position + PERIOD * x[2:], x[2:] + PERIOD * push])


def distance(x: Vector, beacon: Vector) -> float:
    return float(np.linalg.norm(x[:2] - beacon))


def direction(x: Vector, beacon: Vector) -> Vector:
    return np.concatenate([(x[:2] - beacon) / distance(x, beacon), [0, 0]])
