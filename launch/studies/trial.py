"""One inline run with no record."""

import copy
import time
from collections import defaultdict

import numpy as np

from estimation import Matrix
from launch.actor import Actor
from launch.blueprint import Blueprint
from launch.clocks.inline import SwitchPost, play_step, run_inline
from launch.scoring.board import Board
from launch.scoring.collector import Collector
from launch.world import Simulation, World


def run_trial(blueprint: Blueprint, world: World) -> Board:
    board = Board(blueprint, world)
    collector = Collector(board, None, time.monotonic())
    with np.errstate(all="ignore"):
        run_inline(blueprint, world, collector, lambda: True)
        collector.finish()
    return board


def reseeded(blueprint: Blueprint, seed: int) -> tuple[Blueprint, World]:
    """The same network and designs, with other noise and other fates."""
    other = copy.copy(blueprint)
    other.seed = seed
    return other, Simulation(other.model, seed, other.steps)


def reported_variances(blueprint: Blueprint) -> dict[tuple[str, str], Matrix]:
    """The trace of each covariance that the sensors report, by (sensor, algorithm) and step."""
    actors, post = (
        [Actor(blueprint, name) for name in blueprint.parties],
        SwitchPost(blueprint.switch()),
    )
    traces = defaultdict(list)
    for moment in Simulation(blueprint.model, blueprint.seed, blueprint.steps):
        play_step(actors, moment.readings, post)
        for actor in actors:
            (report,) = actor.take_reports()
            for label, (_, P) in zip(blueprint.labels(actor.name), report.estimates, strict=True):
                traces[actor.name, label].append(np.nan if P is None else np.trace(P))
    return {key: np.array(values) for key, values in traces.items()}
