"""An experiment is some cases, each run many times, and a way to draw them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimation import Matrix, Prediction
from estimation.design.prediction import EXACT, no_better_than_central
from launch.results.metrics.predictions import quick_predictions
from launch.scenario import load
from launch.studies.progress import counting
from launch.studies.statistics import mean_and_margin
from launch.studies.trial import reseeded, run_trial
from launch.studies.workers import spread

_BATCH = 10  # runs that share one design


@dataclass(frozen=True)
class Case:
    title: str
    scenario: dict[str, Any]  # of at most 200 steps
    runs: int
    settling: int  # steps that are left out of the steady error
    headline: bool = True  # whether the terminal shows it. The CSV has every case.
    theory: dict[str, Prediction] = field(default_factory=dict)  # beyond what estimators predict


class Row(NamedTuple):
    case: str
    estimator: str
    mse: float
    mse_margin: float
    predicted_mse: float | None
    predicted_kind: str | None
    headline: bool


@dataclass
class Outcome:
    case: Case
    errors: dict[str, Matrix]  # by estimator: a row for each run and a column for each step
    predictions: dict[str, Prediction]
    sample: dict[str, Matrix]  # the first run's states, under "truth" and by estimator

    def steady(self, name: str) -> tuple[float, float]:
        return mean_and_margin(self.errors[name][:, self.case.settling :].mean(axis=1))

    def rows(self) -> Iterator[Row]:
        for name in self.errors:
            mse, kind, _ = self.predictions.get(name, (None, None, None))
            yield Row(self.case.title, name, *self.steady(name), mse, kind, self.case.headline)

    def draw_errors(self, axes: Axes, pens: dict[str, dict[str, Any]]) -> None:
        for name, errors in self.errors.items():
            axes.plot(errors.mean(axis=0), **pens[name])
        axes.set(title=self.case.title, xlabel="step", ylabel="mean squared error")


class Paper(NamedTuple):
    about: str
    cases: Callable[[], list[Case]]
    draw: Callable[[list[Outcome]], Figure]


def perform(title: str, cases: list[Case], effort: float, seed: int) -> list[Outcome]:
    jobs = []
    for case in cases:
        seeds = range(seed, seed + max(2, math.ceil(case.runs * effort)))
        jobs += [(case, seeds[at : at + _BATCH], not at) for at in range(0, len(seeds), _BATCH)]
    parts = dict(counting(spread(_perform, jobs), title, len(jobs)))
    outcomes: dict[str, Outcome] = {}
    for _, part in sorted(parts.items()):
        if (whole := outcomes.setdefault(part.case.title, part)) is not part:
            whole.errors = {
                n: np.vstack([rows, part.errors[n]]) for n, rows in whole.errors.items()
            }
    return list(outcomes.values())


def _perform(job: tuple[Case, range, bool]) -> Outcome:
    case, seeds, first = job
    builder = load(case.scenario, {}).builder
    scorers = [run_trial(*reseeded(builder, seed)) for seed in seeds]
    names = {key: key.partition("/")[2] for key in scorers[0].scores}
    errors = {
        name: np.array([b.scores[key].history for b in scorers]) for key, name in names.items()
    }
    errors["central"] = np.array([scorer.central.history for scorer in scorers])
    if not first:
        return Outcome(case, errors, {}, {})
    predictions = {names[key]: found for key, found in quick_predictions(builder).items()}
    if central := no_better_than_central(builder.setting):
        predictions["central"] = Prediction(central.mse, EXACT)
    sample = {name: np.array([x[key] for _, x in scorers[0].recent]) for key, name in names.items()}
    sample["truth"] = np.array([truth for truth, _ in scorers[0].recent])
    return Outcome(case, errors, predictions | case.theory, sample)
