"""One predict and update against other libraries', and `inline` against a loop of FilterPy's."""

import datetime
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from filterpy.kalman import InformationFilter, KalmanFilter
from harness import BARE_RING, launch, paired, rate_of, report
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater
from threadpoolctl import threadpool_limits

import launch as kalmesh
from estimation import Estimate, Matrix, Model, Plant, Sensor, Vector

STEPS = 1000
Filter = Callable[[Model, Matrix], Vector]


def ours(model: Model, readings: Matrix) -> Vector:
    estimate = Estimate(model.plant.x0, model.plant.P0)
    for step, y in enumerate(readings, 1):
        estimate = model.filter(step, estimate, {"a": y})
    return estimate.x


def filterpy(model: Model, readings: Matrix) -> Vector:
    plant = model.plant
    theirs = KalmanFilter(plant.states, model.outputs)
    theirs.x = plant.x0
    theirs.P = plant.P0
    theirs.F = plant.A
    theirs.Q = plant.Q
    theirs.H = model.C
    theirs.R = model.R
    for y in readings:
        theirs.predict()
        theirs.update(y)
    return theirs.x


def stone_soup(model: Model, readings: Matrix) -> Vector:
    plant = model.plant
    now = datetime.datetime(2000, 1, 1)
    predictor = KalmanPredictor(
        LinearGaussianTimeInvariantTransitionModel(
            transition_matrix=plant.A, covariance_matrix=plant.Q
        )
    )

    class Through(LinearGaussian):
        def matrix(self, **_: object) -> Matrix:
            return model.C

    updater = KalmanUpdater(Through(plant.states, range(model.outputs), model.R))
    state = GaussianState(plant.x0, plant.P0, now)
    for y in readings:
        now += datetime.timedelta(seconds=1)
        state = updater.update(SingleHypothesis(predictor.predict(state, now), Detection(y, now)))
    return np.ravel(state.mean)


def timed(run: Filter, model: Model, readings: Matrix) -> dict[str, float]:
    began = time.perf_counter()
    run(model, readings)
    return {"steps a second": len(readings) / (time.perf_counter() - began)}


def filterpy_consensus(run: kalmesh.Run) -> dict[str, float]:
    """The same consensus on the same readings, with no packets, scores or record."""
    plant = run.scenario["plant"]
    sensors = run.scenario["sensors"]
    count = len(sensors)
    n = len(plant["x0"])
    filters = []
    for sensor in sensors:
        each = InformationFilter(n, 1, compute_log_likelihood=False)
        each.x = np.c_[plant["x0"]]
        each.F = np.array(plant["A"])
        each.Q = plant["Q"] * np.eye(n)
        each.H = np.array(sensor["C"])
        each.R_inv = np.eye(1) / sensor["R"]
        filters.append(each)
    readings = run.readings["y0"].reshape(-1, count)
    began = time.perf_counter()
    for step, ys in enumerate(readings):
        for each, y in zip(filters, ys, strict=True):
            if step:
                each.predict()
            each.update(y)
        pairs = [(each.P_inv @ each.x, each.P_inv) for each in filters]
        for i, each in enumerate(filters):
            a, A = pairs[i - 1]
            b, B = pairs[i]
            c, C = pairs[(i + 1) % count]
            each.P_inv = (A + B + C) / 3
            each.x = np.linalg.solve(each.P_inv, (a + b + c) / 3)
    rate = readings.size / (time.perf_counter() - began)
    np.testing.assert_allclose(
        filters[0].x.ravel(), run.states("nodes/consensus-information", "0")[-1]
    )
    return {"node-steps a second": rate}


if __name__ == "__main__":
    threadpool_limits(1)
    random = np.random.default_rng(0)
    for n, p in ((3, 1), (20, 10)):
        A = np.linalg.qr(random.normal(size=(n, n)))[0] * 0.95
        C = random.normal(size=(p, n))
        given = Model(Plant(A, 0.1), {"a": Sensor(C, 0.5)}), random.normal(size=(STEPS, p))
        for name, other in (("FilterPy", filterpy), ("Stone Soup", stone_soup)):
            np.testing.assert_allclose(ours(*given), other(*given), rtol=1e-9)
            measures = (partial(timed, each, *given) for each in (ours, other))
            for unit, pairs in paired(*measures, repeats=9).items():
                report(f"the filter at n={n}, p={p}", unit, pairs, name)

    with tempfile.TemporaryDirectory() as folder:
        words = *BARE_RING, "--clock", "inline", "--steps", 500
        run = kalmesh.open_run(launch(*words, "--out", f"{folder}/a.db")["run"])
        measures = lambda: rate_of(launch(*words)), partial(filterpy_consensus, run)
        for unit, pairs in paired(*measures, repeats=5).items():
            report("inline", unit, pairs, "FilterPy's information filters")
