import numpy as np
import pytest
from oracle import assert_close, conditional_in_run


def reachable(record):
    """By step and node, the readings that some chain of delivered packets could have brought."""
    rounds, names = (
        record.scenario["network"]["rounds"],
        [s["id"] for s in record.scenario["sensors"]],
    )
    packets = record.packets[
        (record.packets["fate"] == "delivered") & (record.packets["to"] != "base")
    ]
    known, carried, history = {name: set() for name in names}, [], []
    for step in range(record.summary["steps"]):
        for name in names:
            known[name].add((step, name))
        for slot in range(rounds):
            for p in packets[(packets["step"] == step) & (packets["slot"] == slot)]:
                due = step * rounds + slot + int(p["delay_ms"] // (100 / rounds))
                carried.append((due, p["to"], set(known[p["from"]])))
            for due, to, readings in carried:
                if due == step * rounds + slot:
                    known[to] |= readings
        history.append({name: set(readings) for name, readings in known.items()})
    return history


@pytest.mark.parametrize(
    "network", [{"topology": "line"}, {"arcs": [["a", "b"], ["b", "c"], ["c", "a"]]}]
)
@pytest.mark.parametrize("rounds", [1, 4])
def test_flooding_and_the_bound_are_the_mean_of_all_that_could_have_come(
    run, cart, network, rounds
):
    cart["network"], cart["sensors"][0]["every"] = network, 2
    link = "loss gemodel 20% 30% duplicate 20% delay 90ms 90ms"
    record = run(cart, link=link, rounds=rounds, algorithm="flooding", steps=25)
    squared = []
    for step, known in enumerate(reachable(record)):
        for name, readings in known.items():
            best, _ = conditional_in_run(
                record, step, lambda *key, readings=readings: key in readings
            )
            assert_close(record.states("nodes/flooding", name)[step], best)
            squared.append(((best - record.states()[step]) ** 2).sum())
    assert record.summary["reference"]["nodes_bound_mse"] == pytest.approx(
        np.mean(squared), rel=1e-9
    )


def test_the_window_bounds_a_packet_even_when_nothing_is_acknowledged(run, cart):
    cart["network"] = {"arcs": [["a", "b"], ["b", "c"], ["c", "a"]]}
    short, long = (
        run(cart, algorithm="flooding:window=5", base="none", steps=steps).summary["estimators"][
            "nodes/flooding:window=5"
        ]["bytes"]
        for steps in (50, 100)
    )
    assert long < 2.1 * short
