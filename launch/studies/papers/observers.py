"""The examples of the lecture notes after Parisini: observers, and the Kalman-Bucy filter."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimation import Prediction, Vector
from launch.results.figures import style
from launch.studies.papers.experiment import Case, Outcome, Paper

Pens = dict[str, dict[str, Any]]

_PERIOD = 0.05  # seconds
_CONSTANT_P0 = 0.5
_CONSTANT_V = 1.0
_CONSTANT_STEPS = 100
_TRUTH: dict[str, Any] = {"color": "#999999", "linewidth": 2.5, "label": "truth", "zorder": 1}
_READINGS: dict[str, Any] = {"color": "#777777", "s": 3, "label": "readings", "zorder": 0.9}
_THEORY: dict[str, Any] = {"color": "black", "linestyle": ":", "label": "closed form"}


def _cases() -> list[Case]:
    lag = {
        "period": _PERIOD,
        # The notes have no noise here. A little shows what a fast pole costs.
        "plant": {"continuous": True, "A": -1, "B": 1, "u": 1, "Q": 0.002, "P0": 0.25},
        "sensors": [{"C": 1, "R": 0.01}],
        "estimators": {"base": ["open-loop", "luenberger:poles=-2", "luenberger:poles=-11"]},
    }
    integrator = {
        "period": 2 * _PERIOD,
        "plant": {"continuous": True, "A": [[0, 0], [1, 0]], "G": [1, 0], "Q": 1, "P0": 10},
        "sensors": [{"C": [0, 1], "R_density": 4}],
        "estimators": {"base": ["kalman-bucy", "kalman-bucy:steady=true", "kalman"]},
    }
    return [
        Case("dx/dt = −x + u", lag, runs=60, settling=100),
        Case("Double integrator, ρ = 4", integrator, runs=150, settling=60),
        constant_state(),
        two_lags(W=0.001, V=0.1),
        two_lags(W=0.1, V=0.01),
    ]


def constant_state() -> Case:
    """The example x(k) = x(k−1). Its error never settles, so the last step's is reported."""
    scenario = {
        "steps": _CONSTANT_STEPS,
        "plant": {"A": 1, "Q": 0, "x0": -2, "P0": _CONSTANT_P0},
        "sensors": [{"C": 1, "R": _CONSTANT_V}],
        "estimators": {"base": ["kalman"]},
    }
    last = Prediction(float(_constant_variances()[-1]))
    return Case(
        f"Constant state, after {_CONSTANT_STEPS} readings",
        scenario,
        runs=200,
        settling=_CONSTANT_STEPS - 1,
        theory={"kalman": last, "central": last},
    )


def two_lags(W: float, V: float) -> Case:
    """The example on the densities W of the process noise and V of the measurement noise."""
    scenario = {
        "period": _PERIOD,
        "plant": {
            "continuous": True,
            "A": [[-0.6, 0], [0, -0.4]],
            "B": [[1], [1]],
            "u": {"kind": "sine", "frequency": 1 / (2 * math.pi)},
            "Q": W,
            "P0": W,  # The notes give none. This is near the steady variance without readings.
        },
        "sensors": [{"C": [1, 0], "R_density": V}],
        "estimators": {"base": ["open-loop", "kalman-bucy"]},
    }
    return Case(f"W = {W:g}, V = {V:g}", scenario, runs=40, settling=60)


def measured_gains(outcome: Outcome) -> Vector:
    """The gain of `kalman` in each step of the first run on the constant state."""
    estimates = outcome.sample["kalman"][:, 0]
    priors = np.r_[outcome.case.scenario["plant"]["x0"], estimates[:-1]]
    return np.asarray((estimates - priors) / (outcome.readings[:, 0] - priors))


def _constant_variances() -> Vector:
    # P(k) = V P(k−1) / (P(k−1) + V), so each reading adds 1/V to 1/P.
    readings = np.arange(1, _CONSTANT_STEPS + 1)
    return 1 / (1 / _CONSTANT_P0 + readings / _CONSTANT_V)


def _draw(outcomes: list[Outcome]) -> Figure:
    lag, integrator, constant, *noise_levels = outcomes
    figure, axes = style.panels(8, height=2.3)
    pens = style.pens(name for outcome in outcomes for name in outcome.errors)
    pens["kalman-bucy"]["linewidth"] = 2.2  # Its dots must show beside the readings.
    for outcome, left, right in zip((lag, integrator), axes[0:4:2], axes[1:4:2], strict=True):
        _draw_run(left, outcome, pens)
        outcome.draw_errors(right, pens)
        style.log_scale(right)
    _draw_run(axes[4], constant, pens, with_readings=True)
    axes[4].set(title="Constant state: one run")
    _draw_gain_and_variance(axes[5], constant, pens)
    for outcome, panel in zip(noise_levels, axes[6:], strict=True):
        _draw_run(panel, outcome, pens, with_readings=True)
    style.legend(figure)
    return figure


def _draw_run(axes: Axes, outcome: Outcome, pens: Pens, with_readings: bool = False) -> None:
    period = outcome.case.scenario.get("period")
    times = np.arange(len(outcome.readings)) * (period or 1)
    for name, states in outcome.sample.items():
        axes.plot(times, states[:, 0], **pens.get(name, _TRUTH))
    if with_readings:
        axes.scatter(times, outcome.readings[:, 0], linewidths=0, **_READINGS)
    axes.set(
        title=f"{outcome.case.title}: one run", xlabel="seconds" if period else "step", ylabel="x0"
    )


def _draw_gain_and_variance(axes: Axes, outcome: Outcome, pens: Pens) -> None:
    axes.plot(outcome.errors["kalman"].mean(axis=0), **pens["kalman"])
    axes.plot(measured_gains(outcome), color="#F0C000", linewidth=3, label="gain", zorder=1)
    axes.plot(_constant_variances(), **_THEORY)  # The gain is P/V, and V is 1.
    axes.set(title="Constant state: error and gain", xlabel="step", ylabel="MSE, and gain")
    style.log_scale(axes)


PAPER = Paper("Open-loop, Luenberger and Kalman-Bucy observers", _cases, _draw)
