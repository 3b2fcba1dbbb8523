import numpy as np
import pytest
from oracle import assert_close, columns, conditional_in_run

BOTH = ["consensus-information", "consensus-hybrid"]


def steady_mse(result, label):
    rows = result.estimates[result.estimates["estimator"] == label]
    return columns(rows[rows["step"] == rows["step"].max()], "var").sum(axis=1).mean()


def test_the_heat_ring_has_its_reference_errors(run):
    result = run("ring", steps=700, rounds=1, algorithm="local", base="kalman", uplink="none")
    assert steady_mse(result, "kalman") == pytest.approx(1.349692, rel=1e-6)
    assert steady_mse(result, "local") == pytest.approx(6.376692, rel=1e-6)


def test_hybrid_consensus_on_the_default_ring_has_its_reference_ratio(run):
    summary = run("ring", steps=400, base="none").summary
    row = summary["estimators"]["nodes/consensus-hybrid"]
    assert row["mse"] / summary["reference"]["central_mse"] == pytest.approx(1.16, rel=0.03)


def test_on_a_complete_graph_hybrid_consensus_is_the_central_filter(run, cart):
    x, _ = conditional_in_run(result := run(cart), 19, lambda *_: True)
    for name in "abc":
        assert_close(result.states("nodes/consensus-hybrid", name)[-1], x)


def test_consensus_equals_a_synchronous_loop_over_the_packets_that_came_in_their_slot(run):
    link = "loss 25% delay 30ms 30ms"
    result = run("line", nodes=4, steps=8, rounds=2, link=link, algorithm=BOTH, base="none")
    plant, inv = result.scenario["plant"], np.linalg.inv
    A, C = np.array(plant["A"]), np.array([s["C"][0] for s in result.scenario["sensors"]])
    y = result.readings["y0"].reshape(8, 4)
    prompt = result.packets[(result.packets["fate"] != "lost") & (result.packets["delay_ms"] < 50)]
    for label, boost in zip(BOTH, (1, 4), strict=True):
        x, P = np.tile(plant["x0"], (4, 1)), np.tile(np.eye(8), (4, 1, 1))
        for step in range(8):
            Y = inv(P) + boost * 10 * np.einsum("ia,ib->iab", C, C)
            eta = np.einsum("iab,ib->ia", inv(P), x) + boost * 10 * C * y[step][:, None]
            for slot in range(2):
                W = np.zeros((4, 4))
                for row in prompt[(prompt["step"] == step) & (prompt["slot"] == slot)]:
                    W[int(row["to"]), int(row["from"])] = 1 / 3
                W += np.diag(1 - W.sum(axis=1))
                Y, eta = np.einsum("ij,jab->iab", W, Y), W @ eta
            x = np.einsum("iab,ib->ia", inv(Y), eta)
            for node in range(4):
                assert_close(result.states(f"nodes/{label}", str(node))[step], x[node])
            x, P = x @ A.T, A @ inv(Y) @ A.T + 0.05 * np.eye(8)


def test_an_estimator_is_not_changed_by_those_that_run_beside_it(run):
    alone = run("ring", nodes=4, steps=10, algorithm="consensus-hybrid", base="none")
    crowded = run("ring", nodes=4, steps=10, algorithm=["local", *BOTH])
    key = "nodes/consensus-hybrid"
    assert alone.summary["estimators"][key] == crowded.summary["estimators"][key]
    assert crowded.summary["estimators"]["nodes/local"]["bytes"] == 0
