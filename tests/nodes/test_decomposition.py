import numpy as np
import pytest
from oracle import assert_close, columns
from scipy.linalg import solve_discrete_are

import launch
from estimation import Graph, Model, Plant, Sensor, Setting
from estimation.banded import Band, Patch
from estimation.decomposition import decompose
from launch.scenario import load
from launch.scenario.presets import heat

PERFECT = {"link": "none", "base": "none"}


def test_the_parts_of_the_sources_example():
    A = (
        np.array(
            [[1, 0, 1, 0, 0], [1, 1, 0, 1, 0], [1, 0, 1, 0, 0], [0, 0, 1, 0, 1], [0, 0, 0, 1, 1]]
        )
        / 4
    )
    rows = {"a": [1, 1, 0, 0, 0], "b": [0, 1, 1, 1, 0], "c": [0, 0, 0, 1, 0]}
    model = Model(Plant(A, 1), {name: Sensor(row, 1) for name, row in rows.items()})
    parts = decompose(
        Setting(model=model, graph=Graph("abc", map(tuple, ["ab", "ba", "bc", "cb"])))
    )
    found = {
        name: (local.tolist(), coupling.tolist(), partners)
        for name, (local, coupling, partners) in parts.items()
    }
    # Nobody sees x4, so it goes to the first sensor of the state that it is coupled to.
    assert found == {
        "a": ([0, 1], [2, 3], ["b"]),
        "b": ([1, 2, 3, 4], [0], ["a", "c"]),
        "c": ([3], [2, 4], ["b"]),
    }


@pytest.mark.parametrize("name", ["reduced-order", "reduced-order-dici"])
def test_a_missing_link_is_named(run, name):
    with pytest.raises(launch.InputError, match=r'a link from "[04]" to "[04]"'):
        run("line", nodes=5, algorithm=name)


def test_the_reduced_order_filter_follows_its_equations_and_is_scored_as_a_whole(run):
    record = run("ring", nodes=5, algorithm="reduced-order", steps=120, rounds=1, **PERFECT)
    A, C = (
        np.array(record.scenario["plant"]["A"]),
        np.vstack([s["C"] for s in record.scenario["sensors"]]),
    )
    parts = np.array([record.states("nodes/reduced-order", node) for node in range(5)])
    assert (np.isfinite(parts[:, -1]) == (C != 0)).all()
    whole, P = (
        np.nanmean(parts, axis=0),
        solve_discrete_are(A.T, C.T, 0.05 * np.eye(10), 0.1 * np.eye(5)),
    )
    prior, updated = A @ whole[-2], np.full((5, 10), np.nan)
    for node, (c, y) in enumerate(zip(C, record.readings["y0"][-5:], strict=True)):
        updated[node, c != 0] = (prior + P @ c / (c @ P @ c + 0.1) * (y - c @ prior))[c != 0]
    assert_close(whole[-1], np.nanmean(updated, axis=0))
    squared = np.nanmean((parts - record.states()) ** 2, axis=0).sum(axis=1)
    assert record.summary["estimators"]["nodes/reduced-order"]["mse"] == pytest.approx(
        squared.mean()
    )
    assert np.isfinite(columns(record.estimates, "var")).sum() == 3 * 5 * 120


def test_a_nodes_packets_do_not_grow_with_the_ring(run):
    def bytes_each(nodes):
        names = ["reduced-order", "reduced-order-dici"]
        rows = run("ring", nodes=nodes, algorithm=names, steps=1, **PERFECT).summary["estimators"]
        return [row["bytes"] / nodes for row in rows.values()]

    assert bytes_each(8) == bytes_each(30)


@pytest.mark.parametrize(("wraps", "tolerance"), [(False, 1e-12), (True, 1e-6)])
def test_dici_converges_to_the_band_of_the_true_inverse(wraps, tolerance):
    """On a ring the collapse ignores the long way round, which is as small as the tolerance."""
    scenario, n = heat(12), 24
    apart = np.abs(np.subtract.outer(range(n), range(n)))
    if wraps:
        apart = np.minimum(apart, n - apart)
    else:
        scenario["plant"]["A"] = scenario["plant"]["A"] * (apart <= 1)
        scenario["sensors"][0]["C"][0][-1] = 0
    setting = load(scenario, {}).builder.setting
    Z = np.random.default_rng(0).uniform(-1, 1, (n, n)) * (apart <= 2)
    Z = Z + Z.T + 7 * np.eye(n)
    band, senders = Band(setting, 2), setting.graph.senders
    patches = {name: Patch(band, name, senders[name]) for name in senders}

    def own(patch, M):
        return patch.own(M[np.ix_(patch.states, patch.states)][patch.core])

    def view(name, rows):
        return patches[name].assemble({member: rows[member] for member in patches[name].cores})

    rows = {name: own(patch, np.eye(n) / 7) for name, patch in patches.items()}
    for _ in range(150):
        rows = {
            name: p.own(
                p.relax(
                    Z[np.ix_(p.states, p.states)][p.core],
                    p.collapse(view(name, rows)),
                    np.eye(p.size)[p.core],
                    0.6,
                )
            )
            for name, p in patches.items()
        }
    factors = {name: patch.factor(view(name, rows)) for name, patch in patches.items()}
    for name, patch in patches.items():
        assert_close(rows[name], own(patch, np.linalg.inv(Z)), tolerance)
        # And the windows' inverses lead back to Z.
        back = patch.information({member: factors[member] for member in patch.cores})
        assert_close(back, Z[np.ix_(patch.states, patch.states)][patch.core], 10 * tolerance)


def excess(record, name, central_mse, settling):
    """An estimator's steady MSE over the central filter's, from its distance to that filter."""
    parts = np.array([record.states(f"nodes/{name}", s["id"]) for s in record.scenario["sensors"]])
    return (
        1
        + np.nanmean((parts - record.states("central")) ** 2, axis=0)[settling:].sum(axis=1).mean()
        / central_mse
    )


def test_dici_is_within_two_percent_of_central_at_five_rounds(run):
    record = run("ring", algorithm="reduced-order-dici", steps=45, **PERFECT)
    assert excess(record, "reduced-order-dici", 1.349692, 15) < 1.02


@pytest.mark.slow
def test_with_many_rounds_dici_is_the_banded_filter_of_the_reference(run):
    record = run("ring", algorithm="reduced-order-dici", steps=100, rounds=25, **PERFECT)
    assert excess(record, "reduced-order-dici", 1.349692, 20) == pytest.approx(1.0001, abs=1e-4)


def test_both_work_on_a_plate_whose_last_row_is_short(run):
    names = ["reduced-order", "reduced-order-dici"]
    record = run("grid", nodes=7, plant="plate", algorithm=names, steps=20, **PERFECT)
    central = record.summary["reference"]["central_mse"]
    assert max(excess(record, name, central, 10) for name in names) < 1.02
