"""The examples of the lecture notes after Parisini: observers, and the Kalman-Bucy filter."""

import numpy as np
from matplotlib.figure import Figure

from launch.results.figures import style
from launch.studies.papers.experiment import Case, Outcome, Paper

_PERIOD = 0.05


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
    ]


def _draw(outcomes: list[Outcome]) -> Figure:
    figure, axes = style.panels(4)
    pens = style.pens(name for outcome in outcomes for name in outcome.errors)
    for outcome, above, below in zip(outcomes, axes[:2], axes[2:], strict=True):
        seconds = np.arange(len(outcome.sample["truth"])) * outcome.case.scenario["period"]
        for name, states in outcome.sample.items():
            truth = {"color": "#999999", "linewidth": 2.5, "label": "truth", "zorder": 1}
            above.plot(seconds, states[:, 0], **pens.get(name, truth))
        above.set(title=f"{outcome.case.title}: one run", xlabel="seconds", ylabel="x0")
        outcome.draw_errors(below, pens)
        style.log_scale(below)
    style.legend(figure)
    return figure


PAPER = Paper("Open-loop, Luenberger and Kalman-Bucy observers", _cases, _draw)
