"""The presets. Each is a named topology around a built-in plant.

`launch list` prints the docstrings of the plants.
"""

from collections.abc import Callable

import numpy as np

from launch.scenario.schema import MOST_SENSORS
from launch.scenario.topologies import TOPOLOGIES, grid_width
from launch.scenario.workload import SLOW_MODEL, warn_at_once
from launch.system.build_model import MOST_STATES
from launch.system.config import Tables
from netem.errors import InputError, suggest

PRESETS = [name for name in TOPOLOGIES if name != "none"]


def heat(sensors: int) -> Tables:
    """Heat spreading round a ring, two cells to a sensor"""
    # The model is Antoniazzi and Bortolomiol's, with noise levels of our own.
    n = 2 * sensors
    if n > MOST_STATES:
        raise InputError(
            f"--nodes: the heat ring would have {n} states, and the limit is {MOST_STATES}. "
            "Use fewer nodes, or --plant tracking."
        )
    cells = np.eye(n)
    neighbours = np.roll(cells, 1, axis=1) + np.roll(cells, -1, axis=1)
    x0 = 20 + 10 * np.sin(2 * np.pi * np.arange(n) / n)
    return {
        "plant": {"A": 0.6 * cells + 0.2 * neighbours, "Q": 0.05, "x0": x0, "P0": 1.0},
        "sensors": [{"C": [row], "R": 0.1} for row in (0.5 * cells + 0.25 * neighbours)[::2]],
    }


def tracking(sensors: int) -> Tables:
    """A target at nearly constant velocity in the plane; each sensor sees x or y"""
    dt = 0.1
    plane = np.eye(2)
    return {
        "plant": {
            "A": np.kron([[1, dt], [0, 1]], plane),
            "Q": np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], plane),
            "x0": [0, 0, 1, 0.5],
            "P0": 1.0,
        },
        "sensors": [{"C": [np.eye(4)[i % 2]], "R": 1.0} for i in range(sensors)],
    }


def plate(sensors: int) -> Tables:
    """Heat spreading in a plate, two by two cells to a sensor; for grid"""
    if 4 * sensors > MOST_STATES:
        raise InputError(f"--nodes: the plate has room for {MOST_STATES // 4} sensors. Use fewer.")
    blocks = np.array([divmod(sensor, grid_width(sensors)) for sensor in range(sensors)])
    cells = (2 * blocks[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]).reshape(-1, 2)
    order = np.lexsort(cells.T[::-1])  # States go row by row.
    cells = cells[order]
    owner = order // 4
    touching = np.abs(cells[:, None] - cells).sum(axis=2) == 1
    A = 0.15 * touching + np.diag(1 - 0.15 * touching.sum(axis=1))
    x0 = 20 + 10 * np.cos(np.pi * (cells + 0.5) / (cells.max(axis=0) + 1)).prod(axis=1)
    return {
        "plant": {"A": A, "Q": 0.05, "x0": x0, "P0": 1.0},
        "sensors": [{"C": [(owner == sensor) / 4], "R": 0.1} for sensor in range(sensors)],
    }


PLANTS: dict[str, Callable[[int], Tables]] = {"heat": heat, "tracking": tracking, "plate": plate}


def preset_tables(topology: str, nodes: int | None, plant: str | None) -> Tables:
    """Return the tables of a preset, by default with 10 `nodes` on the "heat" `plant`."""
    if nodes is None:
        nodes = 10
    if plant is None:
        plant = "heat"
    if not isinstance(plant, str) or plant not in PLANTS:
        raise InputError(f'--plant: "{plant}" is not a plant. {suggest(str(plant), PLANTS)}')
    if not isinstance(nodes, int | np.integer) or not 1 <= nodes <= MOST_SENSORS:
        raise InputError(f"--nodes should be from 1 to {MOST_SENSORS}, not {nodes!r}.")
    tables = PLANTS[plant](nodes)
    states = len(tables["plant"]["x0"])
    if states >= SLOW_MODEL:  # Merely reading such matrices takes seconds.
        warn_at_once(f"Warning: --nodes {nodes} makes a large plant, of {states:,} states.")
    return tables | {
        "network": {
            "topology": topology,
            "rounds": max(5, int(nodes).bit_length()) if topology == "tree" else 5,
            "link": "loss gemodel 10% 40% delay 5ms 3ms",
            "uplink": "loss gemodel 10% 40% delay 150ms 150ms",
        },
        "estimators": {
            "nodes": ["consensus-hybrid"],
            "base": ["kalman", "kalman:buffer=1", "fusion-estimates"],
        },
    }
