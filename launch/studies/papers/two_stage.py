"""Caballero-Águila, Hermoso-Carazo, Linares-Pérez and Wang (2019), section 5."""

import math
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from estimation import Matrix, Prediction
from launch.results.figures import style
from launch.runtime.api import run
from launch.studies.papers.experiment import Case, Outcome, Paper

_NAMES = ["local", "two-stage:stage=1", "two-stage"]
_SETTLING = 50


def _sensor(name: str, C: float, noise: float, **random: Any) -> dict[str, Any]:
    loading = noise * math.sqrt(0.5)  # Their η has a variance of a half.
    return {"id": name, "C": C, "v": {"previous": loading, "now": loading}, "start": 1, **random}


_MISSING = {"values": [0, 1], "probabilities": [0.3, 0.7]}
SCENARIO: dict[str, Any] = {
    "steps": 101,
    "plant": {"A": 0.95, "A_noise": 0.2, "w": dict.fromkeys(("now", "next"), 0.6 * math.sqrt(0.5))},
    "sensors": [
        _sensor("1", 0.82, 1, gain={"uniform": [0.3, 0.7]}),
        _sensor("2", 0.75, 0.5, gain={"values": [0, 0.5, 1], "probabilities": [0.1, 0.5, 0.4]}),
        _sensor("3", 0.74, 0.75, gain=_MISSING),
        _sensor("4", 0.75, 0.85, gain=_MISSING, C_noise=0.95),
    ],
    # Their edge (i, j) means that i hears j, which is our arc from j to i.
    "network": {
        "rounds": 2,
        "arcs": [[j, i] for i, j in ("12", "13", "23", "24", "31", "34", "41", "42")],
    },
    "estimators": {"nodes": _NAMES},
}


@cache
def _variances() -> dict[tuple[str, str], Matrix]:
    """What each sensor's filters report, step by step."""
    with TemporaryDirectory() as folder:
        table = run(SCENARIO, clock="inline", out=Path(folder, "run.db")).estimates
    return {
        (node, name): table["var0"][(table["where"] == node) & (table["estimator"] == name)]
        for node in "1234"
        for name in _NAMES
    }


def _cases() -> list[Case]:
    # The variances that the filters report are their true ones, so they are the prediction.
    theory = {
        name: Prediction(float(np.mean([_variances()[node, name][_SETTLING:] for node in "1234"])))
        for name in _NAMES
    }
    return [Case("Mean of the four sensors", SCENARIO, runs=100, settling=_SETTLING, theory=theory)]


def _draw(outcomes: list[Outcome]) -> Figure:
    figure, panels = style.panels(5, height=2.2)
    pens = style.pens(_NAMES)
    for node, axes in zip("1234", panels, strict=False):
        for name in _NAMES:
            axes.plot(range(1, 101), _variances()[node, name][1:], **pens[name])
        axes.set(title=f"Sensor {node}", xlabel="step", ylabel="error variance")
    outcomes[0].draw_errors(panels[-1], pens)
    panels[-1].set_title("Simulated, all four")
    style.legend(figure)
    return figure


PAPER = Paper("Two-stage fusion with random gains and correlated noises", _cases, _draw)
