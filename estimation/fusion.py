"""Fusing what several sources have worked out (Brighenti, Maddalena and Tassarolo, 2008, 2.4.1)."""

from collections.abc import Callable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np

from estimation.gaussian import Estimate, Information
from estimation.kalman import add_information
from estimation.linalg import Vector, is_semidefinite, symmetric, whitener
from estimation.model import Model
from estimation.plant import Plant

Value = TypeVar("Value")


class _News(Generic[Value]):
    """The newest value of each source, where that has changed in this step."""

    def __init__(self, predict: Callable[[int, Value], Value]) -> None:
        self._predict = predict
        self._newest: dict[str, int] = {}
        self._news: dict[str, Value] = {}

    def add(self, step: int, source: str, value: Value) -> None:
        """Take in a source's value for `step`, unless a newer one is already here."""
        if step > self._newest.get(source, -1):
            self._newest[source] = step
            self._news[source] = value

    def _take(self, step: int) -> Iterator[tuple[str, Value]]:
        """The news, predicted to `step`."""
        news, self._news = self._news, {}
        for source, value in sorted(news.items()):
            for k in range(self._newest[source] + 1, step + 1):
                value = self._predict(k, value)
            yield source, value


class EstimateFusion(_News[Estimate]):
    """Adds to a fused prior whatever each source has learnt since it was last heard.

    With no loss this is the central filter. Under loss a source's news spans several steps and
    shares their process noise with the others', so the fused P is not an error covariance.
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant.prior)
        self._plant = plant
        self._fused: Estimate | None = None
        # A source that has never been heard is held at what the model alone predicts.
        self._unheard: Estimate | None = None
        self._held: dict[str, Estimate] = {}

    def close(self, step: int) -> Estimate:
        """End `step`, and return the fused estimate. Call it once for every step."""
        plant = self._plant
        self._unheard = plant.prior(step, self._unheard)
        self._held = {source: plant.prior(step, held) for source, held in self._held.items()}
        changes = []
        for source, news in self._take(step):
            held = self._held.get(source, self._unheard)
            # A source that knows less than it did has been restarted, and all that it knows is new.
            forgot = not is_semidefinite(held.P * (1 + 1e-6) - news.P)
            changes.append((self._unheard if forgot else held, news))
            self._held[source] = news
        self._fused = _fuse(plant.prior(step, self._fused), changes)
        return self._fused


class FixedFusion(_News[Vector]):
    """As `EstimateFusion`, but every covariance is that of a run with no loss, so none is sent."""

    def __init__(self, model: Model, sources: Mapping[str, list[str]]) -> None:
        """`sources` gives the sensors that each source's estimate is made of."""
        super().__init__(model.plant.mean)
        self._model, self._sources = model, sources
        self._fused: Estimate | None = None
        self._held: dict[str, Estimate] = {}

    def close(self, step: int) -> Estimate:
        model, news, changes = self._model, dict(self._take(step)), []
        for source, sensors in self._sources.items():
            held = self._held.get(source)
            prior = model.plant.prior(step, held)
            P = model.filter(step, held, model.scheduled(step, sensors)).P
            self._held[source] = Estimate(news.get(source, prior.x), P)
            changes.append((prior, self._held[source]))
        self._fused = _fuse(model.plant.prior(step, self._fused), changes)
        return self._fused


class SumFusion(_News[Vector]):
    """Adds the sources' partial sums. One that is missing is predicted from its last."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(lambda step, part: plant.A_at(step - 1) @ part)
        self._nothing = np.zeros(plant.states)
        self._held: dict[str, Vector] = {}

    def close(self, step: int) -> Vector:
        self._held = {source: self._predict(step, part) for source, part in self._held.items()}
        self._held.update(self._take(step))
        return sum(self._held.values(), self._nothing)


def _fuse(prior: Estimate, changes: list[tuple[Estimate, Estimate]]) -> Estimate:
    """Add to the prior, for each (before, after), the pair of after less the pair of before."""
    # Pairs are taken about the prior's mean, so a large state costs no digits.
    origin = Estimate(np.zeros_like(prior.x), prior.P)
    gained = Information(np.zeros_like(prior.x), np.zeros_like(prior.P))
    for before, after in changes:
        gained += _pair_about(prior, after) - _pair_about(prior, before)
    shift, P = add_information(origin, gained)
    return Estimate(prior.x + shift, P)


def _pair_about(origin: Estimate, estimate: Estimate) -> Information:
    # Every filter of one plant is certain of the same directions, so where P is singular an
    # inverse on its range is all that is needed.
    W = whitener(estimate.P)
    Y = symmetric(W.T @ W)
    return Information(Y @ (estimate.x - origin.x), Y)
