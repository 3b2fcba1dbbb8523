from itertools import product

import numpy as np
import pytest
from oracle import assert_close, columns

import launch
from launch.scenario import load
from launch.studies.papers.two_stage import SCENARIO
from launch.system.data_source import Simulation


def test_the_variances_match_the_reference(run):
    record = run(SCENARIO)
    table = record.estimates
    for step, name, expected in [
        (2, "two-stage:stage=1", [0.180876, 0.195498, 0.283635, 0.198302]),
        (2, "two-stage", [0.180775, 0.190016, 0.180485, 0.180674]),
        (100, "local", [0.719405, 0.917977, 1.238995, 3.483830]),
        (100, "two-stage:stage=1", [0.564719, 0.688098, 0.660962, 0.590503]),
        (100, "two-stage", [0.563557, 0.563823, 0.564101, 0.563423]),
    ]:
        found = table[(table["step"] == step) & (table["estimator"] == name)]["var0"]
        assert found == pytest.approx(expected, abs=6e-7)
    central = run(SCENARIO, base="kalman", algorithm="none").estimates["var0"]
    assert central[[2, 100]] == pytest.approx([0.179103, 0.561450], abs=6e-7)


def random_model(seed):
    draw = np.random.default_rng(seed).normal
    return {
        "steps": 5,
        "plant": {
            "A": draw(size=(2, 2)) / 2,
            "A_noise": draw(size=(2, 2, 2)) / 5,
            "w": {"now": draw(size=(2, 3)), "next": draw(size=(2, 3))},
            "x0": [1, -2],
        },
        "sensors": [
            {
                "C": draw(size=(p, 2)),
                "C_noise": draw(size=(1, p, 2)) / 2,
                "gain": {"values": [0, 0.5, 1], "probabilities": [0.2, 0.3, 0.5]},
                "v": {"previous": draw(size=(p, 3)), "now": draw(size=(p, 3))},
            }
            for p in (1, 2, 1, 2)
        ],
        "network": {"topology": "line", "rounds": 2},
        "estimators": {"nodes": ["two-stage", "two-stage:stage=1"]},
    }


def moments(model):
    """The mean and covariance of (last x, all y), from loadings on every source of chance.

    A random matrix less its mean, times x, is uncorrelated with all else, so it is one more source.
    """
    plant, steps, count = model["plant"], model["steps"], iter(range(0, 10**6, 3))
    width = 3 * (steps * 7 + 4)

    def source(covariance):
        values, vectors = np.linalg.eigh(covariance)
        loading, at = np.zeros((len(values), width)), next(count)
        loading[:, at : at + len(values)] = vectors * np.sqrt(np.abs(values))
        return loading

    eta = [source(np.eye(3)) for _ in range(steps + 2)]  # from step −1
    mean, x, means, rows = np.array(plant["x0"], float), source(np.eye(2)), [], []
    for k in range(steps):
        D, last = x @ x.T + np.outer(mean, mean), (mean, x)
        for s in model["sensors"]:
            C, (N,), v = s["C"], s["C_noise"], s["v"]
            spread = (0.575 - 0.65**2) * C @ D @ C.T + 0.575 * N @ D @ N.T
            rows.append(
                0.65 * C @ x + source(spread) + v["previous"] @ eta[k] + v["now"] @ eta[k + 1]
            )
            means.append(0.65 * C @ mean)
        shaken = source(sum(M @ D @ M.T for M in plant["A_noise"]))
        x = (
            plant["A"] @ x
            + shaken
            + plant["w"]["now"] @ eta[k + 1]
            + plant["w"]["next"] @ eta[k + 2]
        )
        mean = plant["A"] @ mean
    return last, (np.concatenate(means), np.vstack(rows))


@pytest.mark.parametrize("seed", [0, 1])
def test_both_stages_are_the_least_squares_fits_on_a_random_vector_model(run, seed):
    model = random_model(seed)
    record = run(model)
    (mean, X), (means, Y) = moments(model)
    y = columns(record.readings, "y")
    y, sensor = y[np.isfinite(y)], np.tile([0, 1, 1, 2, 3, 3], 5)
    gains = []
    for node in range(4):
        gains.append(np.zeros((2, len(y))))
        heard = abs(sensor - node) <= 1
        gains[node][:, heard] = X @ np.linalg.pinv(Y[heard])
        assert_close(
            record.states("nodes/two-stage:stage=1", node)[-1], mean + gains[node] @ (y - means)
        )
    for node in range(4):
        K = np.vstack(gains[max(node - 1, 0) : node + 2])
        offsets = np.tile(mean, len(K) // 2)
        regressors, target = np.column_stack([K @ Y, offsets]), np.column_stack([X, mean])
        weights = target @ np.linalg.pinv(regressors)
        row = record.estimates[
            (record.estimates["where"] == str(node))
            & (record.estimates["estimator"] == "two-stage")
        ][-1:]
        assert_close(columns(row, "x")[0], weights @ (offsets + K @ (y - means)), 1e-7)
        assert_close(
            columns(row, "var")[0], ((target - weights @ regressors) ** 2).sum(axis=1), 1e-7
        )


def test_the_world_has_the_moments_that_the_scenario_gives():
    model = random_model(2) | {"steps": 3}
    built, runs = load(model, {}).builder.model, 1500
    (mean, X), (means, Y) = moments(model)
    samples = []
    for seed in range(runs):
        steps = list(Simulation(built, seed, 3))
        samples.append(
            np.concatenate([steps[-1].truth, *(y for s in steps for y in s.readings.values())])
        )
    centred, loadings = np.array(samples) - np.concatenate([mean, means]), np.vstack([X, Y])
    products = centred[:, :, None] * centred[:, None, :]
    # Five deviations, since there are two hundred entries.
    assert (
        abs(products.mean(axis=0) - loadings @ loadings.T)
        < 5 * products.std(axis=0) / np.sqrt(runs)
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize("link", ["none", "loss 30%"])
def test_the_reported_variance_is_true_with_no_loss_and_cautious_with_it(run, link):
    model = random_model(3) | {"steps": 3000}
    record = run(model, link=link)
    for name, node in product(model["estimators"]["nodes"], "03"):
        rows = record.estimates[
            (record.estimates["where"] == node) & (record.estimates["estimator"] == name)
        ]
        ratios = (
            (((columns(rows, "x") - record.states()) ** 2) / columns(rows, "var"))
            .reshape(20, -1)
            .mean(axis=1)
        )
        margin = 4 * ratios.std(ddof=1) / np.sqrt(20)
        cautious = (name, link) == ("two-stage", "loss 30%")
        assert (0 if cautious else 1 - margin) < ratios.mean() < 1 + margin


def test_what_it_cannot_do_is_refused(run):
    with pytest.raises(launch.InputError, match="at least 2 rounds"):
        run(SCENARIO, rounds=1)
    with pytest.raises(launch.InputError, match=r"random matrices.*two-stage"):
        run(SCENARIO, algorithm="consensus-hybrid")
