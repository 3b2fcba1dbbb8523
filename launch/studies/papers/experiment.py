"""An experiment is some cases, each run many times, and a way to draw them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimation import Matrix, Prediction
from estimation.design.prediction import EXACT, central_lower_bound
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

    def cells(self) -> dict[str, Any]:
        """The values that are written to CSV and JSON, by column."""
        return {column: getattr(self, column) for column in COLUMNS}


COLUMNS = [name for name in Row._fields if name != "headline"]


class _Batch(NamedTuple):
    case: Case
    seeds: range
    first: bool  # The first batch of a case also gives the predictions and the sample run.


@dataclass
class Outcome:
    case: Case
    errors: dict[str, Matrix]  # by estimator: a row for each run and a column for each step
    predictions: dict[str, Prediction]
    sample: dict[str, Matrix]  # the first run's states, under "truth" and by estimator

    def steady(self, name: str) -> tuple[float, float]:
        """Return the steady MSE of the estimator `name`, and half of its 95% interval."""
        return mean_and_margin(self.errors[name][:, self.case.settling :].mean(axis=1))

    def rows(self) -> Iterator[Row]:
        for name in self.errors:
            mse, margin = self.steady(name)
            predicted_mse, predicted_kind, _ = self.predictions.get(name, (None, None, None))
            yield Row(
                case=self.case.title,
                estimator=name,
                mse=mse,
                mse_margin=margin,
                predicted_mse=predicted_mse,
                predicted_kind=predicted_kind,
                headline=self.case.headline,
            )

    def draw_errors(self, axes: Axes, pens: dict[str, dict[str, Any]]) -> None:
        for name, errors in self.errors.items():
            axes.plot(errors.mean(axis=0), **pens[name])
        axes.set(title=self.case.title, xlabel="step", ylabel="mean squared error")


class Paper(NamedTuple):
    about: str
    cases: Callable[[], list[Case]]
    draw: Callable[[list[Outcome]], Figure]


def perform(title: str, cases: list[Case], effort: float, seed: int) -> list[Outcome]:
    """Run `cases` on all cores, and return an outcome for each.

    Args:
        title: The title of the progress bar.
        cases: What to run.
        effort: The factor by which each case's number of runs is scaled.
        seed: The seed of each case's first run.
    """
    batches = []
    for case in cases:
        seeds = range(seed, seed + max(2, math.ceil(case.runs * effort)))
        for start in range(0, len(seeds), _BATCH):
            batches.append(_Batch(case, seeds[start : start + _BATCH], first=start == 0))
    parts = dict(counting(spread(_run_batch, batches), title, len(batches)))
    outcomes: dict[str, Outcome] = {}
    for _, part in sorted(parts.items()):
        outcome = outcomes.setdefault(part.case.title, part)
        if outcome is not part:
            for name, errors in part.errors.items():
                outcome.errors[name] = np.vstack([outcome.errors[name], errors])
    return list(outcomes.values())


def _run_batch(batch: _Batch) -> Outcome:
    case = batch.case
    builder = load(case.scenario, {}).builder
    results = [run_trial(*reseeded(builder, seed)) for seed in batch.seeds]
    names = {key: key.partition("/")[2] for key in results[0].scores}
    errors = {
        name: np.array([result.scores[key].history for result in results])
        for key, name in names.items()
    }
    errors["central"] = np.array([result.central.history for result in results])
    if not batch.first:
        return Outcome(case, errors, predictions={}, sample={})
    predictions = {names[key]: found for key, found in quick_predictions(builder).items()}
    if central := central_lower_bound(builder.setting):
        predictions["central"] = Prediction(central.mse, EXACT)
    first_run = results[0].recent
    sample = {name: np.array([x[key] for _, x in first_run]) for key, name in names.items()}
    sample["truth"] = np.array([truth for truth, _ in first_run])
    return Outcome(case, errors, predictions=predictions | case.theory, sample=sample)
