"""Brighenti, Maddalena and Tassarolo (2008), section 1.4: one sensor behind a Markov link."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.results.figures import style
from launch.studies.papers.experiment import Case, Outcome, Paper

# Their chain over delays of 0 to 5 steps, and loss.
DELAYS = [
    [0.4, 0.3, 0.15, 0.1, 0.04, 0.005, 0.005],
    [0.25, 0.3, 0.25, 0.1, 0.05, 0.03, 0.02],
    [0.1, 0.2, 0.2, 0.2, 0.15, 0.1, 0.05],
    [0.1, 0.1, 0.15, 0.2, 0.2, 0.15, 0.1],
    [0.05, 0.1, 0.15, 0.15, 0.2, 0.2, 0.15],
    [0.04, 0.06, 0.1, 0.15, 0.2, 0.25, 0.2],
    [0.02, 0.03, 0.1, 0.15, 0.2, 0.2, 0.3],
]


def _cases(uplink: str, estimators: list[str], if_stable: list[str]) -> list[Case]:
    def scenario(a: float, steps: int, base: list[str]) -> dict[str, object]:
        return {
            "steps": steps,
            "plant": {"A": np.diag([a, 0.5, 0.7]), "Q": 20, "P0": 0},
            "sensors": [{"C": [1, 2, 4], "R": 30}],
            "network": {"uplink": uplink},
            "estimators": {"base": base},
        }

    return [
        Case("Stable, a = 0.9", scenario(0.9, 200, estimators + if_stable), runs=80, settling=40),
        # At 1.3^k doubles soon lose the noise, so these runs are many and short.
        Case("Unstable, a = 1.3", scenario(1.3, 80, estimators), runs=300, settling=30),
    ]


def _draw(outcomes: list[Outcome]) -> Figure:
    figure, axes = style.panels(4)
    pens = style.pens(name for outcome in outcomes for name in outcome.errors)
    for outcome, above, below in zip(outcomes, axes[:2], axes[2:], strict=True):
        outcome.draw_errors(above, pens)
        compare(outcome, below, pens)
    style.legend(figure)
    return figure


def compare(outcome: Outcome, axes: Axes, pens: dict[str, dict[str, object]]) -> None:
    """Plot each estimator's steady error with its 95% interval, against theory."""
    for row, name in enumerate(outcome.errors):
        mse, margin = outcome.steady(name)
        axes.errorbar(mse, row, xerr=margin, fmt="o", markersize=4, color=pens[name]["color"])
        theory = outcome.predictions.get(name)
        if theory and math.isfinite(theory.mse):
            axes.plot(theory.mse, row, "|", color="black", markersize=13, label="theory")
    axes.set_yticks(range(len(outcome.errors)), outcome.errors)
    axes.set(xlabel="steady error, with its 95% interval", ylim=(len(outcome.errors) - 0.5, -0.5))


LOSS = Paper(
    "Constant gains under bursty loss",
    partial(
        _cases,
        uplink="loss gemodel 30% 60%",
        estimators=["kalman", "two-gain", "jump-gain", "constant-gain"],
        if_stable=["jump-lmmse", "open-loop"],
    ),
    _draw,
)
DELAY = Paper(
    "Constant gains under a seven-state chain of delays",
    partial(
        _cases,
        uplink=f"chain {DELAYS}",
        estimators=["kalman", "jump-gain", "chain-gain", "constant-gain"],
        if_stable=["kalman:buffer=1"],
    ),
    _draw,
)
