"""The tables of a record's file, read with no code of the project, and what follows from them."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd


def stored(result, table):
    """One SQLite table of a run, with its rows sorted."""
    with closing(sqlite3.connect(result.path)) as db:
        rows = pd.read_sql(f"SELECT * FROM {table}", db)
    return rows.sort_values(list(rows.columns), ignore_index=True)


def arrival_steps(result, place="base"):
    """By sender and step of sending, the step in which `place` read that packet."""
    rows = stored(result, "inbox").query("place == @place", local_dict={"place": place})
    return {(row.sender, row.sent_step): row.step for row in rows.itertuples()}


def random_walk(sensors, **keys):
    """A scenario with one state, Q = P0 = 1, and sensors "a", "b", ... that read it with R = 1."""
    return {
        "plant": {"A": 1, "Q": 1, "x0": [0], "P0": 1},
        "sensors": [{"id": name, "C": 1, "R": 1} for name in "abcdefgh"[:sensors]],
        "estimators": {"base": ["kalman"]},
        **keys,
    }


def random_walk_mean(result, step, known):
    """The mean of that state at `step`, given the readings whose (sensor, step) is in `known`."""
    rows = [row for row in result.readings if (row["sensor"], row["step"]) in known]
    steps = np.array([row["step"] for row in rows])
    # cov(x(j), x(k)) = P0 + min(j, k) Q
    covariance = 1 + np.minimum.outer(steps, steps) + np.eye(len(rows))
    readings = np.array([row["y0"] for row in rows])
    return (1 + np.minimum(steps, step)) @ np.linalg.solve(covariance, readings)
