"""One inline run with no record."""

import copy
import time

import numpy as np

from launch.results.metrics.scorer import Board
from launch.runtime.collector import Collector
from launch.runtime.inline import run_inline
from launch.system.builder import Blueprint
from launch.system.data_source import Simulation, World


def run_trial(blueprint: Blueprint, world: World) -> Board:
    board = Board(blueprint, world)
    collector = Collector(board, world, None, time.monotonic())
    with np.errstate(all="ignore"):
        run_inline(blueprint, collector, lambda: True)
        collector.finish()
    return board


def reseeded(blueprint: Blueprint, seed: int) -> tuple[Blueprint, World]:
    """The same network and designs, with other noise and other fates."""
    other = copy.copy(blueprint)
    other.seed = seed
    return other, Simulation(other.model, seed, other.steps)
