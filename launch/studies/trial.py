"""One inline run with no record."""

import time

import numpy as np

from launch.results.metrics.scorer import Scorer
from launch.runtime.collector import Collector
from launch.runtime.inline import run_inline
from launch.system.builder import SystemBuilder
from launch.system.data_source import DataSource, Simulation


def run_trial(builder: SystemBuilder, data_source: DataSource) -> Scorer:
    scorer = Scorer(builder, data_source)
    collector = Collector(scorer, data_source, None, time.monotonic())
    with np.errstate(all="ignore"):
        run_inline(builder, collector, lambda: True)
        collector.finish()
    return scorer


def reseeded(builder: SystemBuilder, seed: int) -> tuple[SystemBuilder, DataSource]:
    """The same network and designs, with other noise and other fates."""
    other = builder.reseeded(seed)
    return other, Simulation(other.model, seed, other.config.steps)
