"""The examples of Brighenti, Maddalena and Tassarolo (2008), as scenarios."""

import numpy as np

from launch.scenario import load
from launch.studies.papers.markov import DELAYS

BURSTY, DELAYING = "loss gemodel 30% 60%", f"chain {DELAYS}"


def one_sensor(a, uplink, *base):
    return {
        "plant": {"A": np.diag([a, 0.5, 0.7]), "Q": 20, "P0": 0},
        "sensors": [{"C": [1, 2, 4], "R": 30}],
        "network": {"uplink": uplink},
        "estimators": {"base": list(base)},
    }


def built(scenario):
    """The scenario's first base estimator."""
    return next(iter(load(scenario, {}).builder.participant("base").estimators.values()))
