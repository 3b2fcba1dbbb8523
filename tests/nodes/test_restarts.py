"""Flooding and the bound, when sensors lose their memory."""

import numpy as np
import pytest
from oracle import assert_close, conditional_in_run
from recorded import stored

from launch.results.metrics import bound

ONE_WAY_RING = {"arcs": [["a", "b"], ["b", "c"], ["c", "a"]]}
BAD_LINK = "loss gemodel 20% 40% duplicate 20% delay 90ms 90ms"
RESTARTS = {8: "bc", 10: "b", 17: "a"}


def faults_of(restarts):
    return [f"{step}: restart {name}" for step, names in restarts.items() for name in names]


def reachable(record, restarts):
    """By step and sensor, the set of readings that it has if every packet carries everything."""
    inbox = stored(record, "inbox").query("place != 'base'")
    arrivals = dict(list(inbox.groupby(["step", "slot"])))
    known = {name: frozenset() for name in "abc"}
    sent = {}
    history = []
    for step in range(record.summary["steps"]):
        known |= dict.fromkeys(restarts.get(step, ""), frozenset())
        known = {name: readings | {(step, name)} for name, readings in known.items()}
        for slot in range(record.scenario["network"]["rounds"]):
            sent[step, slot] = dict(known)
            for row in arrivals.get((step, slot), inbox[:0]).itertuples():
                known[row.place] |= sent[row.sent_step, row.sent_slot][row.sender]
        history.append(dict(known))
    return history


@pytest.mark.parametrize(("network", "rounds"), [({"topology": "line"}, 2), (ONE_WAY_RING, 1)])
def test_flooding_and_the_bound_are_the_mean_of_what_survived(run, cart, network, rounds):
    cart["network"] = network
    record = run(
        cart,
        algorithm=["flooding", "flooding:eager=true"],
        link=BAD_LINK,
        rounds=rounds,
        steps=32,
        fault=faults_of(RESTARTS),
    )
    squared = []
    for name in "abc":
        eager = record.states("nodes/flooding:eager=true", name)
        for step, known in enumerate(reachable(record, RESTARTS)):
            readings = known[name]
            best, _ = conditional_in_run(record, step, lambda *key, has=readings: key in has)
            assert_close(eager[step], best)
            squared.append(((best - record.states()[step]) ** 2).sum())
        assert_close(record.states("nodes/flooding", name)[-4:], eager[-4:])
    assert record.summary["reference"]["nodes_bound_mse"] == pytest.approx(np.mean(squared))
    assert "malformed" not in record.summary["rejected"]


@pytest.mark.parametrize("network", [{"topology": "line"}, ONE_WAY_RING])
def test_readings_older_than_the_window_come_back_as_a_summary(run, cart, network):
    cart["network"] = network
    cart["plant"] |= {"A": np.eye(2), "Q": 0}  # Every reading keeps its worth.
    options = {"algorithm": "flooding:window=8", "link": "none", "rounds": 1, "steps": 60}
    restarted = run(cart, fault=faults_of({40: "bc"}), **options)
    history = reachable(restarted, {40: "bc"})
    for name in "abc":
        best, _ = conditional_in_run(restarted, 59, lambda *key, n=name: key in history[59][n])
        assert_close(restarted.states("nodes/flooding:window=8", name)[59], best)


def test_a_restart_costs_one_round_trip_and_packets_then_shrink_again(run, cart):
    options = {"algorithm": "flooding:window=10", "link": "none", "rounds": 2, "steps": 45}
    calm = run(cart, **options)
    restarted = run(cart, fault=["20: restart b"], **options)
    assert_close(*(each.states("nodes/flooding:window=10", "b") for each in (restarted, calm)))
    sizes = [stored(each, "packets").query("step == 44")["size"] for each in (restarted, calm)]
    assert sorted(sizes[0]) == sorted(sizes[1])


def test_the_bound_holds_when_it_has_forgotten_the_early_readings(run, cart, monkeypatch):
    cart["plant"] |= {"A": np.eye(2), "Q": 0}
    faults = ["19: cut b", "20: restart b", "25: heal"]
    options = {"algorithm": "flooding", "link": "none", "rounds": 2, "steps": 30, "fault": faults}
    whole = run(cart, **options).summary["reference"]["nodes_bound_mse"]
    monkeypatch.setattr(bound, "LONGEST_MEMORY", 10)
    assert run(cart, **options).summary["reference"]["nodes_bound_mse"] == pytest.approx(whole)


def test_the_base_stations_bound_lacks_what_a_sensor_lost_before_delivering_it(run, cart):
    faults = ["5: cut a base", "10: restart a", "12: heal"]
    options = {"base": "kalman-resend", "uplink": "none", "downlink": "none", "fault": faults}
    scores = run(cart, **options).summary["estimators"]["base/kalman-resend"]
    assert scores["mse"] == pytest.approx(scores["bound_mse"])


@pytest.mark.parametrize(("rounds", "waits"), [(1, True), (2, False)])
def test_flooding_says_when_it_must_wait_for_the_backlog(run, cart, rounds, waits):
    summary = run(cart, algorithm="flooding", rounds=rounds, fault="10: restart b").summary
    scores = summary["estimators"]["nodes/flooding"]
    assert (scores["mse"] != pytest.approx(scores["bound_mse"], rel=1e-9)) == waits
    assert any("eager=true" in warning for warning in summary["warnings"]) == waits
