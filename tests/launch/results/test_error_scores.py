"""The scores of a simulated run, worked out again from its tables."""

from pathlib import Path

import numpy as np
import pytest
from recorded import random_walk, random_walk_mean, stored
from scipy import stats

SCRIPTED = """
import numpy as np
from basestation import Estimator
from estimation import Estimate

class Scripted(Estimator):
    def estimate(self, step, inbox):
        return Estimate(np.array({mean}, float), np.diag({variances}))
"""


def run_scripted(run, cart, mean="[0, 0]", variances="[1, 1]"):
    """Run a base station whose estimate is given by two expressions in `step`."""
    Path("scripted.py").write_text(SCRIPTED.format(mean=mean, variances=variances))
    result = run(cart, steps=8, algorithm="none", base="scripted.py:Scripted")
    (scores,) = result.summary["estimators"].values()
    return result, scores


@pytest.mark.parametrize(("steps", "stretch"), [(100, 10), (199, 10), (200, 20), (430, 40)])
def test_the_margin_is_students_interval_of_the_means_of_stretches(run, steps, stretch):
    result = run(random_walk(1), steps=steps, uplink="loss 30%")
    errors = (result.states("base/kalman") - result.states())[:, 0] ** 2
    means = errors[: steps - steps % stretch].reshape(-1, stretch).mean(axis=1)
    margin = stats.t.ppf(0.975, len(means) - 1) * stats.sem(means)
    scores = result.summary["estimators"]["base/kalman"]
    assert scores["mse_margin"] == pytest.approx(margin, rel=1e-3)


def test_there_is_no_margin_under_a_hundred_steps(run):
    assert run(random_walk(1), steps=99).summary["estimators"]["base/kalman"]["mse_margin"] is None


def test_steps_in_which_an_estimator_is_away_count_in_none_of_its_scores(run):
    result = run(random_walk(1), steps=120, fault=["30: pause base", "50: resume base"])
    errors = np.delete(result.states("base/kalman") - result.states(), range(30, 50)) ** 2
    margin = stats.t.ppf(0.975, 9) * stats.sem(errors.reshape(10, 10).mean(axis=1))
    scores = result.summary["estimators"]["base/kalman"]
    assert scores["mse"] == pytest.approx(errors.mean())
    assert scores["mse_margin"] == pytest.approx(margin, rel=1e-3)


def test_nees_is_the_squared_error_over_the_claimed_variance(run, cart):
    result, scores = run_scripted(run, cart, mean="[1, 2]", variances="[4, 0.5]")
    assert scores["nees"] == pytest.approx(np.mean((result.states() - [1, 2]) ** 2 / [4, 0.5]))
    assert "diverged_at" not in scores
    assert result.summary["warnings"] == []


def test_the_first_step_with_an_estimate_that_is_not_finite_is_named(run, cart):
    result, scores = run_scripted(run, cart, mean="[0, np.nan if step in (3, 5) else 0]")
    assert (scores["diverged_at"], scores["mse"], scores["nees"]) == (3, None, None)
    (warning,) = result.summary["warnings"]
    assert "step 3" in warning


@pytest.mark.parametrize(
    ("variances", "warned"),
    [("[1, -0.01]", True), ("[1e-20, -1e-22]", True), ("[1e9, -1e-9]", False), ("[1, 0]", False)],
)
def test_a_variance_that_is_negative_beyond_round_off_is_warned_of(run, cart, variances, warned):
    result, _ = run_scripted(run, cart, variances=f"{variances} if step in (3, 5) else [1, 1]")
    assert ["step 3" in warning for warning in result.summary["warnings"]] == [True] * warned


def test_the_central_filter_is_the_conditional_mean_of_all_readings(run):
    result = run(random_walk(2), steps=40, uplink="loss 50%")
    means = [
        random_walk_mean(result, step, {(name, k) for name in "ab" for k in range(step + 1)})
        for step in range(40)
    ]
    assert result.states("central")[:, 0] == pytest.approx(means)
    mse = np.mean((means - result.states()[:, 0]) ** 2)
    assert result.summary["reference"]["central_mse"] == pytest.approx(mse)


@pytest.mark.parametrize("link", ["loss 40% delay 100ms 100ms", "delay 20steps"])
def test_the_bound_is_the_conditional_mean_of_all_that_a_chain_of_packets_could_bring(run, link):
    estimators = {"nodes": ["consensus-hybrid"], "base": ["kalman"]}
    scenario = random_walk(3, estimators=estimators, network={"topology": "line", "rounds": 2})
    for sensor in scenario["sensors"][1:]:
        sensor["every"] = 30  # They depend on what they hear from the first.
    result = run(scenario, steps=25, link=link, uplink="loss 40% delay 100ms 100ms", bound=True)

    inbox = list(stored(result, "inbox").itertuples())
    known = {place: set() for place in ("a", "b", "c", "base")}
    sent, errors = {}, {"nodes": [], "base": []}
    for step, truth in enumerate(result.states()[:, 0]):
        for name in "abc":
            known[name].add((name, step))
        for slot in range(2):
            sent[step, slot] = {name: set(known[name]) for name in "abc"}
            for row in (row for row in inbox if (row.step, row.slot) == (step, slot)):
                if row.place == "base":
                    # The routes to the base station do not pass through other sensors.
                    known["base"] |= {(row.sender, k) for k in range(row.sent_step + 1)}
                else:
                    known[row.place] |= sent[row.sent_step, row.sent_slot][row.sender]
        for place, readings in known.items():
            error = random_walk_mean(result, step, readings) - truth
            errors["base" if place == "base" else "nodes"].append(error**2)

    for key, scores in result.summary["estimators"].items():
        side = key.partition("/")[0]
        assert scores["bound_mse"] == pytest.approx(np.mean(errors[side]))
        assert result.summary["reference"][f"{side}_bound_mse"] == scores["bound_mse"]


PARTIAL = """
import numpy as np
from estimation import Estimate
from nodes import Algorithm

class Partial(Algorithm):
    def __init__(self, setting, name):
        super().__init__(setting, name)
        self.states = {"a": [0], "b": [0, 1], "c": [0]}[name]
        self.offset = "abc".index(name)

    def sense(self, step, reading):
        self.x = np.full(len(self.states), 0.1 * step + self.offset)

    def estimate(self):
        return Estimate(self.x, 2 * np.eye(len(self.x)))
"""


def test_a_state_that_several_sensors_hold_counts_once_and_an_absent_ones_estimate_stands(
    run, cart
):
    Path("partial.py").write_text(PARTIAL)
    result = run(cart, steps=10, algorithm="partial.py:Partial", base="none", fault=["6: kill c"])

    ramp, truth = 0.1 * np.arange(10), result.states()
    a, b = (ramp - truth[:, 0]) ** 2, (ramp[:, None] + 1 - truth) ** 2
    c = (np.minimum(ramp, 0.5) + 2 - truth[:, 0]) ** 2
    (scores,) = result.summary["estimators"].values()
    assert scores["mse"] == pytest.approx(np.mean((a + b[:, 0] + c) / 3 + b[:, 1]))
    assert scores["nees"] == pytest.approx(np.mean([*a, *b.mean(axis=1), *c[:6]]) / 2)
    away = stored(result, "away")
    assert list(away["step"]) == [6, 7, 8, 9]
    assert list(away["squared_error"]) == pytest.approx(c[6:] / 3)


def test_the_summary_names_the_longest_spell_of_gated_readings(run):
    # A spell ends after 20 steps with no rejection. The worst sensor comes first.
    spikes = {"a": [3], "b": [5, 6, 27, 47, 48, 69, 70]}
    faults = [f"{step}: spike {name} 100" for name, steps in spikes.items() for step in steps]
    result = run(random_walk(3), steps=72, base="kalman:gate=12", fault=faults)
    (scores,) = result.summary["estimators"].values()
    assert list(scores["gated"].items()) == [
        ("b", {"count": 7, "first": 5, "last": 70, "worst_spell": [27, 48]}),
        ("a", {"count": 1, "first": 3, "last": 3, "worst_spell": [3, 3]}),
    ]


@pytest.mark.parametrize(
    ("variance", "schedule"),
    [(1, {}), (1e-14, {}), (1e14, {}), (1, {"start": 75}), (1, {"every": 8})],
    ids=["plain", "small units", "large units", "late start", "slow sensor"],
)
def test_the_central_filter_fixes_its_gain_only_once_that_gain_is_final(run, variance, schedule):
    scenario = random_walk(2)
    scenario["plant"] |= {"Q": 0.1 * variance, "P0": variance}
    for sensor in scenario["sensors"]:
        sensor["R"] = variance
    scenario["sensors"][1] |= schedule
    result = run(scenario, steps=100, base="none", algorithm="local")

    x, P, expected = 0.0, variance, []
    for step in range(100):
        for y in result.readings["y0"][result.readings["step"] == step]:
            gain = P / (P + variance)
            x += gain * (y - x)
            P -= gain * P
        expected.append(x)
        P += 0.1 * variance
    assert result.states("central")[:, 0] == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_partial_estimate_that_is_not_finite_is_named_too(run, cart):
    broken = "(np.nan if step in (3, 5) else 0) + self.offset"
    Path("partial.py").write_text(PARTIAL.replace("0.1 * step + self.offset", broken))
    result = run(cart, steps=8, algorithm="partial.py:Partial", base="none")
    (scores,) = result.summary["estimators"].values()
    assert (scores["diverged_at"], scores["mse"]) == (3, None)


@pytest.mark.parametrize(
    ("fault", "bound", "warned"),
    [
        ("4: stick a", True, True),
        ("4: stick a", False, False),
        ("4: kill a", True, False),
        ("5: stick a", True, False),
    ],
)
def test_a_bound_that_rests_on_faulty_readings_comes_with_a_warning(run, fault, bound, warned):
    warnings = run(random_walk(2), steps=5, fault=fault, bound=bound).summary["warnings"]
    assert any("bound" in warning for warning in warnings) == warned


def test_the_central_filter_applies_each_input_in_its_own_step_after_its_gain_is_fixed(run):
    scenario = random_walk(2)
    scenario["plant"] |= {"B": 1, "u": {"kind": "table", "values": [0, 1, 4], "repeat": True}}
    result = run(scenario, steps=60)
    # On perfect links the base station has every reading too, and it never fixes its gain.
    assert result.states("central") == pytest.approx(result.states("base/kalman"), rel=1e-9)


@pytest.mark.parametrize(
    ("states", "steps", "sensor"),
    [(1, 60, {"gain": {"uniform": [0.3, 0.7]}}), (100, 4, {"every": 2})],
    ids=["random gain", "large plant with a slow sensor"],
)
def test_the_central_filter_takes_no_shortcut_on_a_model_that_has_none(run, states, steps, sensor):
    scenario = random_walk(2)
    scenario["plant"] = {"A": 0.5 * np.eye(states), "Q": 1}
    for each in scenario["sensors"]:
        each["C"] = np.ones((1, states))
    scenario["sensors"][1] |= sensor
    result = run(scenario, steps=steps)
    assert result.states("central") == pytest.approx(result.states("base/kalman"), rel=1e-9)
