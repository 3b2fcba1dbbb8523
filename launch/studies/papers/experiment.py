"""An experiment is some cases, each run many times, and a way to draw them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimation import Matrix, Prediction, Vector
from estimation.design.prediction import EXACT, central_lower_bound
from launch.results.metrics.central_filter import CentralFilter
from launch.results.metrics.predictions import quick_predictions
from launch.scenario import load
from launch.studies.progress import counting
from launch.studies.statistics import mean_and_margin
from launch.studies.trial import TrialResult, reseeded, run_trial
from launch.studies.workers import spread
from launch.system.builder import SystemBuilder

_BATCH = 10  # runs that share one design


@dataclass(frozen=True)
class Case:
    title: str
    scenario: dict[str, Any]  # of at most 200 steps
    runs: int
    settling: int  # steps that are left out of the steady error
    headline: bool = True  # whether the terminal shows it. The CSV has every case.
    theory: dict[str, Prediction] = field(default_factory=dict)  # beyond what estimators predict
    with_ratios: bool = False  # whether to measure each error's ratio to the central filter's


class Row(NamedTuple):
    case: str
    estimator: str
    mse: float
    mse_margin: float
    predicted_mse: float | None
    predicted_kind: str | None
    ratio_to_central: float | None
    ratio_margin: float | None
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
    ratios: dict[str, Vector]  # by estimator: each run's steady MSE over the central filter's
    predictions: dict[str, Prediction]
    sample: dict[str, Matrix]  # the first run's states, under "truth" and by estimator
    readings: Matrix  # the first run's: a row for each step, with NaN where a sensor has none

    def steady(self, name: str) -> tuple[float, float]:
        """Return the steady MSE of the estimator `name`, and half of its 95% interval."""
        return mean_and_margin(self.errors[name][:, self.case.settling :].mean(axis=1))

    def rows(self) -> Iterator[Row]:
        for name in self.errors:
            mse, margin = self.steady(name)
            predicted_mse, predicted_kind, _ = self.predictions.get(name, (None, None, None))
            ratio = mean_and_margin(self.ratios[name]) if name in self.ratios else (None, None)
            yield Row(
                case=self.case.title,
                estimator=name,
                mse=mse,
                mse_margin=margin,
                predicted_mse=predicted_mse,
                predicted_kind=predicted_kind,
                ratio_to_central=ratio[0],
                ratio_margin=ratio[1],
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
            for name, ratios in part.ratios.items():
                outcome.ratios[name] = np.concatenate([outcome.ratios[name], ratios])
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
    ratios = {}
    if case.with_ratios:
        by_run = [
            _ratios(builder, seed, result, case.settling)
            for seed, result in zip(batch.seeds, results, strict=True)
        ]
        ratios = {name: np.array([run[key] for run in by_run]) for key, name in names.items()}
    if not batch.first:
        return Outcome(case, errors, ratios, predictions={}, sample={}, readings=np.empty((0, 0)))
    predictions = {names[key]: found for key, found in quick_predictions(builder).items()}
    if central := central_lower_bound(builder.setting):
        predictions["central"] = Prediction(central.mse, EXACT)
    first_run = results[0].recent
    sample = {name: np.array([x[key] for _, x in first_run]) for key, name in names.items()}
    sample["truth"] = np.array([truth for truth, _ in first_run])
    _, simulation = reseeded(builder, batch.seeds[0])
    readings = np.array([builder.model.stacked(step.readings) for step in simulation])
    return Outcome(
        case,
        errors,
        ratios,
        predictions=predictions | case.theory,
        sample=sample,
        readings=readings,
    )


def _ratios(
    builder: SystemBuilder, seed: int, result: TrialResult, settling: int
) -> dict[str, float]:
    """Measure each estimator's MSE over the central filter's, from the run of `seed`.

    The central estimate c is the conditional mean, so E|x − x̂|² = E|x − c|² + E|c − x̂|², and the
    first term is known exactly. Measuring only the second leaves out most of the sampling noise.
    """
    central_filter = CentralFilter(builder.model, builder.config.steps)
    _, simulation = reseeded(builder, seed)
    central = [central_filter.advance(step.step, step.readings) for step in simulation]
    central_x = np.array([estimate.x for estimate in central[settling:]])
    central_error = sum(estimate.variances.sum() for estimate in central[settling:])
    ratios = {}
    for key in result.scores:
        x = np.array([estimates[key] for _, estimates in result.recent])[settling:]
        ratios[key] = float(1 + np.sum((x - central_x) ** 2) / central_error)
    return ratios
