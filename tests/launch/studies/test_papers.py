"""The experiments reach the conclusions of their sources."""

import numpy as np
import pytest
from scipy import stats

from launch.studies.papers import fusion, observers
from launch.studies.papers.experiment import perform


def outcome_of(case, runs):
    (outcome,) = perform("test", [case], effort=runs / case.runs, seed=1)
    return outcome


def test_on_a_constant_state_the_gain_falls_as_one_over_the_number_of_readings():
    outcome = outcome_of(observers.constant_state(), runs=10)
    readings = np.arange(1, 101)
    assert observers.measured_gains(outcome) == pytest.approx(1 / (2 + readings))
    # The prior, −2 with variance 0.5, counts as two readings.
    mean = (2 * -2 + outcome.readings[:, 0].cumsum()) / (2 + readings)
    assert outcome.sample["kalman"][:, 0] == pytest.approx(mean)
    row = next(outcome.rows())
    assert row.predicted_mse == pytest.approx(1 / 102)
    low, high = stats.chi2.interval(0.999, 10)
    assert low < 10 * row.mse / row.predicted_mse < high


@pytest.mark.parametrize(("W", "V", "follows"), [(0.001, 0.1, "model"), (0.1, 0.01, "readings")])
def test_the_estimate_follows_the_model_or_the_readings_as_w_and_v_say(W, V, follows):
    outcome = outcome_of(observers.two_lags(W, V), runs=2)
    estimate, model, truth = (
        outcome.sample[n][:, 0] for n in ("kalman-bucy", "open-loop", "truth")
    )
    # The share of the model's error that the readings remove is L / (L + 0.6), on average.
    share = np.dot(estimate - model, truth - model) / np.sum((truth - model) ** 2)
    assert abs(share) < 0.2 if follows == "model" else share > 0.5
    gain = np.sqrt(0.6**2 + W / V) - 0.6
    assert outcome.predictions["kalman-bucy"].mse == pytest.approx(gain * V + W / 0.8)


def fusion_ratios(ending, runs=3):
    (case,) = (
        c for c in fusion.PAPER.cases() if c.title == f"a = 1, λ = 0.5, c = 1, q/r = {ending}"
    )
    return {name: ratios.mean() for name, ratios in outcome_of(case, runs).ratios.items()}


@pytest.mark.parametrize(
    ("q_over_r", "runs"), [("0.0013", 3), pytest.param("1e-05", 10, marks=pytest.mark.slow)]
)
def test_at_small_q_over_r_sending_estimates_beats_sending_readings(q_over_r, runs):
    ratios = fusion_ratios(q_over_r, runs)
    for name in ("fusion-estimates", "fusion-estimates-fixed", "fusion-partial-sums"):
        assert 0 < ratios[name] - 1 < (ratios["kalman"] - 1) / 2


def test_at_large_q_over_r_readings_beat_the_fusions_with_fixed_gains():
    ratios = fusion_ratios("2")
    assert ratios["kalman"] < ratios["fusion-estimates-fixed"]
    assert ratios["fusion-estimates-fixed"] == pytest.approx(
        ratios["fusion-partial-sums"], rel=0.01
    )
    assert ratios["fusion-estimates"] == pytest.approx(ratios["kalman"], rel=0.1)
