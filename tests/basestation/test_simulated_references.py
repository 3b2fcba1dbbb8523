"""Figures that have no closed form. Each allows its reference's tolerance and four deviations."""

from itertools import product

import numpy as np
import pytest
from references import BURSTY, DELAYING, built, one_sensor

from estimation.feeds import FEEDS
from launch.scenario import load
from launch.system.data_source import Simulation
from netem import Inbox, Message, parse_link
from netem.link import Link

pytestmark = pytest.mark.slow


def deviation(values):
    return np.std(np.reshape(values, (20, -1)).mean(axis=1), ddof=1) / np.sqrt(20)


@pytest.mark.parametrize(
    ("uplink", "a", "expected", "tolerance"),
    [
        (BURSTY, 0.9, 130.78, 0.02),
        (BURSTY, 1.3, 1346, 14),
        (DELAYING, 0.9, 149.77, 0.05),
        (DELAYING, 1.3, 3859, 22),
    ],
    ids=lambda value: str(value)[:6],
)
def test_the_kalman_filters_mean_variance(uplink, a, expected, tolerance):
    """Its P is its error's covariance, so readings of zero do, and the plant cannot overflow."""
    estimator, link = (
        built(one_sensor(a, uplink, "kalman")),
        Link(parse_link(uplink, period=0.1), 1, "", ""),
    )
    due, traces = {}, []
    for step in range(40_100):
        if not (passage := link.carry(0, 1, step)[0]).lost:
            due.setdefault(step + passage.delay // 10**8, []).append(
                Message("0", step, 0, np.zeros(1))
            )
        traces.append(np.trace(estimator.estimate(step, Inbox(step, 0, due.pop(step, []))).P))
    assert abs(np.mean(traces[100:]) - expected) < tolerance + 4 * deviation(traces[100:])


RULES = [
    "fusion-estimates-fixed",
    "fusion-partial-sums",
    "fusion-estimates",
    "kalman",
    "kalman-resend",
]
COPIES = 16  # of the scalar plant, side by side in one state


def fusion_errors(a, q, r, arrivals, seed):
    """By step and rule. The central error is known, and independent of what a rule adds."""
    eye = np.eye(COPIES)
    scenario = {
        "plant": {"A": a * eye, "Q": q},
        "sensors": [{"C": eye, "R": r}] * 2,
        "estimators": {"base": RULES},
    }
    builder = load(scenario, {}).builder
    setting, central, errors = builder.setting, None, []
    rules = [
        (c.build(setting), [c.feed(setting, name) for name in "01"]) for c in builder.specs["base"]
    ]
    for (step, _, readings), arrived in zip(
        Simulation(setting.model, seed, 0), arrivals, strict=False
    ):
        central = setting.model.filter(step, central, readings)
        errors.append([])
        for estimator, feeds in rules:
            messages = []
            for feed, gets in zip(feeds, arrived, strict=True):
                feed.sense(step, readings[feed.name])
                report = feed.report(step)
                if gets:
                    feed.acknowledge(step)
                    values = FEEDS[estimator.needs].unpack(setting, feed.name, report)
                    messages += [
                        Message(source, step - age, 0, value) for age, source, value in values
                    ]
            estimate = estimator.estimate(step, Inbox(step, 0, messages))
            errors[-1].append(
                central.P[0, 0] + np.mean((getattr(estimate, "x", estimate) - central.x) ** 2)
            )
    return np.array(errors)


@pytest.mark.parametrize(
    ("a", "q", "r", "expected"),
    [
        (0.5, 1, 1, [0.688, 0.688, 0.640, 0.646, 0.639]),
        (1, 0.1, 10, [0.756, 0.755, 0.750, 0.969, 0.747]),
        (1, 1, 1, [1.115, 1.115, 0.862, 0.891, 0.855]),
    ],
)
def test_fusion_under_loss(a, q, r, expected):
    # Every pattern of five steps comes once, which takes most of the chance out of the arrivals.
    words = np.random.default_rng(0).permutation(list(product(product([0, 1], repeat=2), repeat=5)))
    arrivals = np.vstack([np.ones((60, 2)), *words])
    errors = fusion_errors(a, q, r, arrivals, 1)[60:]
    for column, reference in zip(errors.T, expected, strict=True):
        assert (
            abs(column.mean() - reference)
            < 0.015 * reference + 4 * deviation(column)
            < 0.15 * reference
        )


def test_fusion_on_an_unstable_plant_does_not_diverge_in_thirty_steps():
    random = np.random.default_rng(0)
    runs = [
        fusion_errors(2, 1, 1, random.random((30, 2)) < 0.85, seed)[10:].mean(axis=0)
        for seed in range(160)
    ]
    for column, reference in zip(
        np.transpose(runs), [1.07, 1.07, 0.563, 0.573, 0.565], strict=True
    ):
        assert abs(column.mean() - reference) < 0.015 * reference + 4 * deviation(column)
