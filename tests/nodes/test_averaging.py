"""The consensus family, against the central filter, their own equations and reference figures."""

import json
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_close, columns, conditional_in_run

import launch
from estimation import Graph
from estimation.consensus import weight_matrix
from launch.results.metrics.predictions import quick_predictions
from launch.scenario import load
from nodes.algorithms import ALGORITHMS

DIRECTED = [["a", "b"], ["b", "c"], ["c", "a"], ["a", "c"]]


def errors_against_central(record, name):
    """The largest difference at any node and step, relative to the largest state."""
    central = record.states("central")
    found = np.array([record.states(f"nodes/{name}", s["id"]) for s in record.scenario["sensors"]])
    return np.abs(found - central).max() / np.abs(central).max()


@pytest.mark.parametrize(
    "network",
    [{"topology": "line"}, {"arcs": DIRECTED}, {"topology": "line", "weights": "max-degree"}],
)
def test_with_enough_rounds_they_are_the_central_filter(run, cart, network):
    names = [
        f"consensus-{kind}" for kind in ("measurements", "hybrid", "estimates", "vector", "ratio")
    ]
    cart["network"], cart["sensors"][1]["every"] = network, 2
    record = run(cart, algorithm=[*names, "dynamic-consensus"], base="none", rounds=70, steps=4)
    assert_close(record.states("central")[-1], conditional_in_run(record, 3, lambda *_: True)[0])
    for name in names:
        assert errors_against_central(record, name) < 1e-9, name


def test_on_a_complete_graph_the_neighbourhood_is_the_whole(run):
    record = run("complete", nodes=4, link="none", algorithm="neighbourhood", base="none", steps=6)
    assert errors_against_central(record, "neighbourhood") < 1e-12


def test_ratio_consensus_finds_the_average_where_plain_averaging_does_not(run, cart):
    cart["network"] = {"arcs": DIRECTED, "link": "loss 30% duplicate 20% delay 0.3ms 0.3ms"}
    record = run(
        cart, algorithm=["consensus-ratio", "consensus-hybrid"], base="none", rounds=200, steps=3
    )
    assert errors_against_central(record, "consensus-ratio") < 1e-9
    assert errors_against_central(record, "consensus-hybrid") > 1e-3


def test_dynamic_consensus_gains_from_its_memory_and_forgets_a_loss(run):
    Path("t.csv").write_text("delay_ms\n" + "0\nlost\n" * 3 + "0\n" * 999)
    options = {"nodes": 4, "plant": "tracking", "rounds": 1, "base": "none", "steps": 150}
    names = ["dynamic-consensus", "consensus-measurements", "dynamic-consensus:memory=0"]
    clean, lossy = (
        run("line", link=link, algorithm=names, **options) for link in ("none", "trace t.csv")
    )
    assert_close(
        *(record.states("nodes/dynamic-consensus", 0)[-1] for record in (clean, lossy)), 1e-6
    )
    assert_close(*(clean.states(f"nodes/{name}", 0) for name in names[1:]))
    assert (
        np.abs(clean.states(f"nodes/{names[0]}", 0) - clean.states(f"nodes/{names[1]}", 0)).max()
        > 0.01
    )


def test_exact_errors_on_the_heat_ring_match_the_reference():
    names = ["local", "column-gain", "own-gain", "reduced-order"]
    flags = {"link": "none", "uplink": "none", "rounds": 1, "algorithm": names, "base": ["kalman"]}
    found = {
        key.partition("/")[2]: p.mse
        for key, p in quick_predictions(load("ring", flags).builder).items()
    }
    expected = {
        "kalman": 1.349692,
        "local": 6.376692,
        "column-gain": 2.763824,
        "own-gain": 3.060480,
    }
    assert found.pop("reduced-order") / found["kalman"] == pytest.approx(1.0355, abs=5e-5)
    assert found == pytest.approx(expected, abs=5e-7)


def test_the_filters_that_send_one_state_follow_their_equations(run):
    names = ["column-gain", "own-gain", "kalman-consensus"]
    record = run("ring", nodes=5, link="none", rounds=1, algorithm=names, base="none", steps=8)
    A, C = (
        np.array(record.scenario["plant"]["A"]),
        np.vstack([s["C"] for s in record.scenario["sensors"]]),
    )
    W = (np.eye(5) + np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)) / 3

    def gains(C):
        P = np.eye(10)
        while True:
            yield (K := P @ C.T @ np.linalg.inv(C @ P @ C.T + 0.1 * np.eye(len(C))))
            P = A @ (P - K @ C @ P) @ A.T + 0.05 * np.eye(10)

    column, own, pulled = np.tile(record.scenario["plant"]["x0"], (3, 5, 1))
    for y, K, *lone in zip(
        record.readings["y0"].reshape(-1, 5), gains(C), *(gains(c[None]) for c in C), strict=False
    ):

        def correction(x, K, y=y):
            return K.T * (y - (C * x).sum(axis=1))[:, None]

        last = [
            W @ (column + 3 * correction(column, K)),
            W @ (own + 3 * correction(own, np.hstack(lone))),
        ]
        last.append(W @ pulled + correction(W @ pulled, np.hstack(lone)))
        column, own, pulled = np.array(last) @ A.T
    for name, expected in zip(names, last, strict=True):
        assert_close([record.states(f"nodes/{name}", node)[-1] for node in range(5)], expected)


def test_weights_follow_their_rules_and_a_directed_graph_gets_balanced_ones():
    star = Graph(
        "abcd",
        [arc for pair in ("ab", "ac", "ad", "bc") for arc in (tuple(pair), tuple(pair[::-1]))],
    )
    assert weight_matrix(star, "metropolis")[1].tolist() == pytest.approx([1 / 4, 5 / 12, 1 / 3, 0])
    assert weight_matrix(star, "max-degree")[1].tolist() == [1 / 4, 1 / 2, 1 / 4, 0]
    W = weight_matrix(Graph("abc", map(tuple, DIRECTED)), "metropolis")
    assert_close([W.sum(axis=0), W.sum(axis=1)], np.ones((2, 3)))
    assert (W > 0).tolist() == [[1, 0, 1], [1, 1, 0], [1, 1, 1]]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0.5, 0.5]], "columns of weights must sum to 1"),
        ([[0.5, 0, 0.5], [0, 1, 0], [0.5, 0, 0.5]], 'no link from "c" to "a"'),
        ([[0.5, 0.4, 0], [0, 1, 0], [0, 0, 1]], r"weights\[0\]"),
        ("metro", "names no weights"),
    ],
)
def test_bad_weights_are_refused(run, cart, weights, message):
    cart["network"] = {"topology": "line", "weights": weights}
    with pytest.raises(launch.InputError, match=message):
        run(cart)


def test_the_users_weights_are_used(run, cart):
    np.savetxt("w.csv", np.eye(3), delimiter=",")
    record = run(cart, weights="w.csv", algorithm=["consensus-information", "local"])
    assert_close(
        record.states("nodes/consensus-information", "a"), record.states("nodes/local", "a")
    )


def test_design_gives_the_rings_second_eigenvalue(cli):
    graph = json.loads(
        cli("design", "ring", "--json", "--accuracy", 0.001, "--base", "none").stdout
    )["graph"]
    assert graph["second_eigenvalue"] == pytest.approx((1 + 2 * np.cos(np.pi / 5)) / 3)
    assert graph["rounds_needed"] == 51


def test_every_algorithm_bears_loss_delay_and_duplicates_alike_under_every_clock(run, cli):
    link = "loss 20% corrupt 5% delay 20ms 20ms"
    options = {"nodes": 3, "rounds": 3, "algorithm": list(ALGORITHMS), "base": "none", "steps": 12}
    inline = run("ring", link=link, **options)
    lockstep = run("ring", link=link, clock="lockstep", **options)
    assert inline.estimates.tobytes() == lockstep.estimates.tobytes()
    assert "malformed" not in inline.summary["rejected"]
    assert all(row["mse"] for row in inline.summary["estimators"].values())
    assert cli("check", run("ring", link=link, clock="realtime", **options).path).exit_code == 0
    plain, doubled = (
        run("ring", link=f"loss 20% {more}", **options) for more in ("", "duplicate 50%")
    )
    np.testing.assert_array_equal(columns(plain.estimates, "x"), columns(doubled.estimates, "x"))


HUGE = None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "rounds", "steps", "bound", "expected"),
    [
        ("none", 1, 1500, 1.32, [(1.51, 1.17), (1.74, 0.92), (3.1, 1.21), HUGE, HUGE]),
        ("none", 5, 700, 1.00, [(1.07, 1.05), (1.43, 0.90), (1.11, 1.04), HUGE, HUGE]),
        ("none", 60, 60, 1.00, [(1.0, 1), (1.43, 0.90), (1.0, 1), (1.0, None), (1.0, None)]),
        (
            "loss gemodel 10% 40%",
            1,
            1500,
            1.45,
            [(1.69, 1.21), (1.89, 0.93), (3.2, 1.25), HUGE, HUGE],
        ),
        (
            "loss gemodel 10% 40%",
            5,
            700,
            1.05,
            [(1.16, 1.10), (1.49, 0.90), (1.26, 1.11), HUGE, HUGE],
        ),
    ],
)
def test_simulated_errors_on_the_heat_ring_match_the_reference(
    run, link, rounds, steps, bound, expected
):
    """The references hold to 3%. Ours are given four of their own deviations besides."""
    names = [
        f"consensus-{kind}"
        for kind in ("hybrid", "information", "measurements", "estimates", "vector")
    ]
    record = run(
        "ring", link=link, rounds=rounds, steps=steps, algorithm=names, base="none", bound=True
    )
    central, reference = record.states("central")[20:], record.summary["reference"]
    assert reference["nodes_bound_mse"] / reference["central_mse"] == pytest.approx(bound, rel=0.05)
    for name, figures in zip(names, expected, strict=True):
        # The central filter's error is known, and independent of any estimate's distance from it.
        found = np.array([record.states(f"nodes/{name}", node)[20:] for node in range(10)])
        ratios = 1 + ((found - central) ** 2).sum(axis=2).mean(axis=0) / 1.349692
        if figures is HUGE:
            assert ratios.mean() > 500
            continue
        deviation = ratios.reshape(10, -1).mean(axis=1).std(ddof=1) / np.sqrt(10)
        assert abs(ratios.mean() - figures[0]) < 0.03 * figures[0] + 4 * deviation, name
        if steps > 500:
            assert record.summary["estimators"][f"nodes/{name}"]["nees"] == pytest.approx(
                figures[1], rel=0.06
            )
