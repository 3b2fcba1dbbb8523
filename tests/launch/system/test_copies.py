"""Side by side, each estimator has the figures that it has alone."""

from pathlib import Path

import numpy as np
import pytest
from commands import assert_accounts_balance, assert_same_run

from launch.scenario import load
from launch.system.faults.parse import parse_fault

SLOW = "loss 10% rate 24kbit"
FLOODING, HYBRID = "flooding", "consensus-hybrid"
FAULTS = ["3: kill b", "5: restart b", "7: kill netem", "9: restart netem", "11: restart base"]
FAULTS += ["13: pause a", "15: resume a", "16: cut a c"]
OWN_CLASS = """
from nodes.algorithms.flooding import Flooding

class Quiet(Flooding):
    def send(self, slot):
        return None if self.step % 2 else super().send(slot)
"""


def assert_same_as_alone(run, scenario, algorithm, base, **options):
    together = run(scenario, algorithm=algorithm or ["none"], base=base or ["none"], **options)
    assert_accounts_balance(together.summary)
    for key, figures in together.summary["estimators"].items():
        location, label = key.split("/")
        chosen = {"algorithm": ["none"], "base": ["none"]}
        chosen["base" if location == "base" else "algorithm"] = [label]
        alone = run(scenario, **chosen, **options)
        place = "base" if location == "base" else together.scenario["sensors"][0]["id"]
        assert np.array_equal(together.states(key, place), alone.states(key, place), equal_nan=True)
        alone_figures = alone.summary["estimators"][key]
        assert {name: figures[name] for name in alone_figures} == alone_figures
    return together


@pytest.mark.parametrize(
    "options",
    [
        {"link": SLOW, "uplink": "loss 10% rate 4kbit", "bound": True},
        {"link": "delay 60ms 30ms limit 2", "uplink": "delay 200ms limit 1"},
        {"link": "loss gemodel 20% 40% duplicate 10% corrupt 10%", "uplink": "loss 30%"},
        {"link": "none", "fault": ["4: link a b rate 8kbit", "4: link a base rate 4kbit"]},
        {"link": SLOW, "uplink": "rate 4kbit", "fault": FAULTS},
    ],
)
def test_an_estimator_has_the_figures_that_it_has_alone(run, cli, cart, options):
    algorithms = [FLOODING, HYBRID, "neighbourhood", "local"]
    base = ["fusion-estimates", "kalman", "kalman-resend", "kalman:buffer=2"]
    together = assert_same_as_alone(run, cart, algorithms, base, rounds=2, **options)
    assert cli("check", together.path).exit_code == 0


def test_an_override_brings_copies(run, cart):
    cart["network"]["overrides"] = [{"from": "b", "to": "a", "link": "rate 8kbit"}]
    assert_same_as_alone(run, cart, [FLOODING, HYBRID], [], link="none", rounds=2)


def test_a_users_class_that_skips_steps_meets_its_own_losses(run, cart):
    Path("own.py").write_text(OWN_CLASS)
    assert_same_as_alone(run, cart, [HYBRID, "own.py:Quiet"], [], link="loss 40%", rounds=1)


def test_feeds_that_skip_steps_meet_their_own_losses(run, cart):
    cart["sensors"][0]["every"] = 2
    assert_same_as_alone(run, cart, [], ["kalman", "fusion-estimates"], uplink="loss 40%")


@pytest.mark.parametrize(("algorithm", "link"), [(HYBRID, SLOW), ("neighbourhood", "loss 30%")])
def test_feeds_on_a_tree_meet_their_own_fates(run, cart, algorithm, link):
    cart["network"]["topology"] = "tree"
    assert_same_as_alone(run, cart, [algorithm], ["kalman"], link=link, rounds=3)


def test_held_out_scores_on_a_log_are_those_of_the_estimator_alone(run, cart):
    values = np.random.default_rng(1).normal(size=(20, 3))
    rows = [f"{step},{a},{b},{c}" for step, (a, b, c) in enumerate(values)]
    Path("log.csv").write_text("\n".join(["time,a,b,c", *rows]))
    cart["sensors"][2] = {"id": "c", "C": [[1, 1]], "R": 1}
    cart["log"] = {"file": "log.csv", "time": "time"}
    links = {"link": "loss 30% rate 24kbit", "uplink": "loss 30% rate 4kbit"}
    assert_same_as_alone(run, cart, [HYBRID, FLOODING], ["fusion-estimates", "kalman"], **links)


@pytest.mark.parametrize(
    ("options", "copies"),
    [
        ({"algorithm": [FLOODING, HYBRID, "local"], "link": "loss 10%"}, 1),
        ({"algorithm": [HYBRID, "neighbourhood"], "link": "delay 5ms"}, 1),
        ({"algorithm": [HYBRID, "neighbourhood"], "link": "loss gemodel 9% 40% group room"}, 1),
        ({"link": SLOW, "uplink": SLOW, "base": ["kalman", "kalman:buffer=1"]}, 1),
        ({"algorithm": [HYBRID, "neighbourhood"], "link": "delay 5ms 1ms"}, 3),
        ({"algorithm": [FLOODING, HYBRID], "link": "none", "uplink": SLOW}, 1),
        ({"algorithm": [FLOODING, HYBRID], "link": SLOW}, 3),
    ],
)
def test_copies_are_made_only_where_they_are_needed(cart, options, copies):
    builder = load(cart, options).builder
    assert len(builder.copies) == copies
    assert builder.wire_format == (1 if copies == 1 else 2)


def test_lockstep_with_two_proxies_equals_inline(run, cli, cart):
    options = {"algorithm": [FLOODING, HYBRID], "link": SLOW, "rounds": 2, "fault": FAULTS}
    lockstep = run(cart, clock="lockstep", proxies=2, **options)
    assert_same_run(lockstep, run(cart, **options))
    assert cli("check", lockstep.path).exit_code == 0


def test_a_real_time_run_with_copies_checks_and_plays_back(run, cli, cart):
    result = run(cart, clock="realtime", algorithm=[FLOODING, HYBRID], link=SLOW, rounds=2, steps=6)
    assert_accounts_balance(result.summary)
    assert result.summary["rejected"].get("malformed", 0) == 0
    assert cli("check", result.path).exit_code == 0
    assert cli("watch", result.path, "--speed", 1000).exit_code == 0


def test_exported_packets_are_those_of_each_estimator_alone(run, cart):
    options = {"link": SLOW, "base": ["none"], "fault": ["7: kill netem", "9: restart netem"]}
    together = run(cart, algorithm=[HYBRID, FLOODING], **options).to_pandas("packets")
    alone = run(cart, algorithm=[FLOODING], **options).to_pandas("packets")
    own = together.query("estimator == 'nodes/flooding'").drop(columns="estimator")
    assert own.to_csv(index=False) == alone.to_csv(index=False)


def test_a_live_fault_that_calls_for_copies_gives_a_warning(cart):
    builder = load(cart, {"algorithm": [FLOODING, HYBRID], "link": "loss 10%"}).builder
    schedule = builder.fault_schedule()
    for text, warned in (("link a b loss 50%", False), ("link a b rate 8kbit", True)):
        schedule.add(parse_fault(5, text, builder.config.names))
        warnings = builder.sharing_warnings(schedule)
        assert any("nodes/flooding" in warning for warning in warnings) == warned


def test_a_window_that_the_user_did_not_set_is_not_refused(run):
    result = run("ring", nodes=6, steps=2, link="rate 250kbit", algorithm=["consensus-ratio"])
    assert result.summary["status"] == "finished"
