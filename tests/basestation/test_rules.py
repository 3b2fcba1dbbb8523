"""The fusion rules, trees and resending, through whole runs."""

import numpy as np
import pytest
from oracle import assert_close, conditional_in_run, uplink_arrivals
from references import built

import launch

RULES = [
    "kalman",
    "fusion-information",
    "fusion-partial-sums",
    "fusion-estimates",
    "fusion-estimates-fixed",
]


@pytest.mark.parametrize("topology", ["star", "tree"])
def test_with_no_loss_every_rule_is_the_central_filter_through_real_processes(run, topology):
    # The tree of 8 has a depth of 3.
    record = run(
        topology, nodes=8, clock="lockstep", steps=8, link="delay 5ms", uplink="none", base=RULES
    )
    central = conditional_in_run(record, 7, lambda *_: True)[0]
    for rule in RULES:
        assert_close(record.states(f"base/{rule}")[-1], central)
    senders = set(record.packets[record.packets["to"] == "base"]["from"])
    assert len(senders) == (8 if topology == "star" else 1)
    keys = record.packets[["step", "slot", "from", "to"]]
    assert len(np.unique(keys)) == len(keys)


@pytest.mark.parametrize(
    ("a", "q", "r", "expected"),
    [(0.5, 1, 1, 0.3423), (1, 0.1, 10, 0.6589), (1, 1, 1, 0.3660), (2, 1, 1, 0.4215)],
)
def test_the_error_with_no_loss_matches_the_reference(a, q, r, expected):
    scenario = {"plant": {"A": a, "Q": q}, "sensors": [{"C": 1, "R": r}] * 2}
    prediction = built({**scenario, "estimators": {"base": ["fusion-estimates"]}}).predict()
    assert (prediction.mse, prediction.kind) == (pytest.approx(expected, abs=5e-5), "exact")


def test_up_a_lossy_slow_tree_both_sums_and_readings_give_the_mean_of_what_got_through(
    run, cart, cli
):
    cart["network"] = {"topology": "tree", "edges": [["a", "b"], ["b", "c"]]}
    spec = "loss 20% delay 50ms 50ms"
    record = run(cart, link=spec, uplink=spec, algorithm="none", base=RULES[:2], steps=30)
    packets, slot = record.packets[record.packets["fate"] == "delivered"], 100 / 3

    def reaches(step, name):
        for hop in "cba"["cba".index(name) :]:
            sent = packets[(packets["step"] == step) & (packets["from"] == hop)]
            if not len(sent):
                return False
            step += int(sent["delay_ms"][0] >= slot) if hop != "a" else 0
        return True

    assert record.scenario["network"]["rounds"] == 3
    for rule in RULES[:2]:
        assert_close(record.states(f"base/{rule}")[-1], conditional_in_run(record, 29, reaches)[0])
    assert cli("check", record.path).exit_code == 0


@pytest.mark.parametrize(
    ("network", "message"),
    [({"rounds": 1}, "Give at least 2"), ({"edges": [["a", "b"]]}, "no links lead from c")],
)
def test_a_tree_that_cannot_route_is_refused(run, cart, network, message):
    cart["network"] = {"topology": "tree", **network}
    with pytest.raises(launch.InputError, match=message):
        run(cart)


def test_one_resent_packet_restores_all_that_was_lost(run, cart, cli):
    cart["sensors"][2]["every"] = 3
    options = {"uplink": "loss gemodel 30% 30% delay 150ms 150ms", "algorithm": "none", "steps": 40}
    record = run(cart, base=["kalman-resend"], clock="lockstep", **options)
    for now in (13, 26, 39):
        heard = [key for key, step in uplink_arrivals(record).items() if step <= now]
        best, _ = conditional_in_run(
            record, now, lambda k, s, heard=heard: any(s == name and k <= j for j, name in heard)
        )
        assert_close(record.states("base/kalman-resend")[now], best)
    row = record.summary["estimators"]["base/kalman-resend"]
    assert row["mse"] == pytest.approx(row["bound_mse"], rel=1e-9)
    assert "lost" in record.packets[record.packets["from"] == "base"]["fate"]
    assert cli("check", record.path).exit_code == 0


def test_acknowledgements_and_the_window_each_cut_what_is_resent(run, cart):
    def sent(downlink):
        names = ["kalman", "kalman-resend:window=5", "kalman-resend"]
        rows = run(cart, base=names, downlink=downlink, steps=60).summary["estimators"]
        return [rows[f"base/{name}"]["bytes"] for name in names]

    plain, short, long = sent("loss 100%")
    assert 4 * plain < short < 7 * plain < 25 * plain < long
    assert sent("none")[2] < 3 * plain
