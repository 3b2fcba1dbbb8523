"""Brighenti, Maddalena and Tassarolo (2008), section 2.4.2: fusion under loss, against q/r."""

import numpy as np
from matplotlib.figure import Figure

from launch.results.figures import style
from launch.studies.papers.experiment import Case, Outcome, Paper

_RULES = [
    "fusion-estimates-fixed",
    "fusion-partial-sums",
    "fusion-estimates",
    "kalman",
    "kalman-resend",
]
# a, the probability of arrival, the scale of both noises, and the number of sensors
_SETTINGS = [
    (0.5, 0.5, 1, 2),
    (1, 0.5, 1, 2),
    (1, 0.5, 10, 2),
    (1, 0.85, 1, 2),
    (2, 0.85, 1, 2),
    (1, 0.5, 1, 4),
]
# The source's range, in which q/r runs from 1e-5 to 2.
_POINTS = 11
_Q = np.logspace(-3, 0.3, _POINTS)
_R = np.logspace(2, 0, _POINTS)
_HEADLINES = (_Q[4], _Q[-1])


def _title(a: float, arrival: float, scale: float, sensors: int) -> str:
    title = f"a = {a}, λ = {arrival}, c = {scale}"
    return f"{title}, {sensors} sensors" if sensors > 2 else title


def _cases() -> list[Case]:
    cases = []
    for a, arrival, scale, sensors in _SETTINGS:
        # The source sees divergence at a = 2 over 100 steps, which is doubles losing the noise.
        unstable = a > 1
        steps = 30 if unstable else 100
        runs = 40 if unstable else 10
        settling = 8 if unstable else 20
        for q, r in zip(_Q, _R, strict=True):
            scenario = {
                "steps": steps,
                "plant": {"A": a, "Q": scale * q, "P0": 1},
                "sensors": [{"C": 1, "R": scale * r}] * sensors,
                "network": {"topology": "none", "uplink": f"loss {100 - 100 * arrival:g}%"},
                "estimators": {"base": _RULES},
            }
            title = f"{_title(a, arrival, scale, sensors)}, q/r = {q / r:.2g}"
            case = Case(
                title,
                scenario,
                runs=runs,
                settling=settling,
                headline=q in _HEADLINES,
                with_ratios=True,
            )
            cases.append(case)
    return cases


def _draw(outcomes: list[Outcome]) -> Figure:
    figure, panels = style.panels(len(_SETTINGS), height=2.4)
    pens = style.pens(_RULES)
    for index, (axes, setting) in enumerate(zip(panels, _SETTINGS, strict=True)):
        row = outcomes[index * _POINTS : (index + 1) * _POINTS]
        for name in _RULES:
            ratios = [outcome.ratios[name].mean() for outcome in row]
            axes.plot(_Q / _R, ratios, marker="o", markersize=2.5, **pens[name])
        axes.axhline(1, **pens["central"])
        axes.set(title=_title(*setting), xlabel="q/r", ylabel="error over the central filter's")
        style.log_scale(axes, "x")
    style.legend(figure)
    return figure


PAPER = Paper("Five ways to fuse sensors under loss, over q/r", _cases, _draw)
