"""Fusion of several sources' estimates (Brighenti, Maddalena and Tassarolo, 2008, 2.4.1)."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np

from estimation import square_root
from estimation.factored import LARGEST_RATIO, carried_root, inverse_root, root_of
from estimation.gaussian import Estimate, Information, Observation
from estimation.kalman import plain_add_information
from estimation.linalg import (
    RANK_TOLERANCE,
    Matrix,
    Vector,
    is_semidefinite,
    kernels,
    symmetric,
    whitener,
)
from estimation.model import Model
from estimation.plant import Plant

Value = TypeVar("Value")


class _LatestValues(Generic[Value]):
    """Collects the newest value of each source that has sent one during this step."""

    def __init__(self, predict: Callable[[int, Value], Value]) -> None:
        self._predict = predict
        self._newest: dict[str, int] = {}
        self._pending: dict[str, Value] = {}

    def add(self, step: int, source: str, value: Value) -> None:
        """Take in a source's value for `step`, unless a newer one is already here."""
        if step > self._newest.get(source, -1):
            self._newest[source] = step
            self._pending[source] = value

    def _take(self, step: int) -> Iterator[tuple[str, Value]]:
        """Remove the collected values, and yield each one predicted to `step`."""
        pending = self._pending
        self._pending = {}
        for source, value in sorted(pending.items()):
            for k in range(self._newest[source] + 1, step + 1):
                value = self._predict(k, value)
            yield source, value


class EstimateFusion(_LatestValues[Estimate]):
    """Adds to a fused prior the information that each source has gained since its last packet.

    With no loss this is the central filter. Under loss, a source's new information spans several
    steps, whose process noise is common to all sources. The fused P then differs from the true
    error covariance.
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant.prior)
        self._plant = plant
        self._fused: Estimate | None = None
        # The model's own prediction stands in for a source that has sent nothing yet.
        self._open_loop: Estimate | None = None
        self._stored: dict[str, Estimate] = {}

    def close(self, step: int) -> Estimate:
        """End `step`, and return the fused estimate. Call it once for every step."""
        plant = self._plant
        self._open_loop = plant.prior(step, self._open_loop)
        self._stored = {source: plant.prior(step, last) for source, last in self._stored.items()}
        changes = []
        for source, received in self._take(step):
            stored = self._stored.get(source, self._open_loop)
            # A source whose covariance has grown was restarted, so all its information is new.
            restarted = _has_grown(stored.P, received.P)
            changes.append((self._open_loop if restarted else stored, received))
            self._stored[source] = received
        self._fused = _fuse(plant.prior(step, self._fused), changes)
        return self._fused


class FixedFusion(_LatestValues[Vector]):
    """As `EstimateFusion`, but every covariance is that of a run with no loss, so none is sent."""

    def __init__(self, model: Model, sources: Mapping[str, list[str]]) -> None:
        """`sources` gives the sensors that each source's estimate is made of."""
        super().__init__(model.plant.mean)
        self._model = model
        self._sources = sources
        self._fused: Estimate | None = None
        self._stored: dict[str, Estimate] = {}

    def close(self, step: int) -> Estimate:
        """End `step`, and return the fused estimate. Call it once for every step."""
        model = self._model
        received = dict(self._take(step))
        changes = []
        for source, sensors in self._sources.items():
            stored = self._stored.get(source)
            prior = model.plant.prior(step, stored)
            P = model.filter(step, stored, model.scheduled(step, sensors)).P
            self._stored[source] = Estimate(received.get(source, prior.x), P)
            changes.append((prior, self._stored[source]))
        self._fused = _fuse(model.plant.prior(step, self._fused), changes)
        return self._fused


class SumFusion(_LatestValues[Vector]):
    """Adds the sources' partial sums. A missing one is predicted from the source's last one."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(lambda step, part: plant.A_at(step - 1) @ part)
        self._zero = np.zeros(plant.states)
        self._stored: dict[str, Vector] = {}

    def close(self, step: int) -> Vector:
        """End `step`, and return the sum. Call it once for every step."""
        self._stored = {source: self._predict(step, part) for source, part in self._stored.items()}
        self._stored.update(self._take(step))
        return sum(self._stored.values(), self._zero)


def _has_grown(before: Matrix, after: Matrix) -> bool:
    """Whether the variance in some direction has grown by more than round-off explains."""
    if carried_root(before) is None and carried_root(after) is None:
        return not is_semidefinite(before * (1 + 1e-6) - after)
    relative = inverse_root(before) @ root_of(after)
    return not is_semidefinite(np.eye(len(relative)) * (1 + 1e-4) - relative @ relative.T)


def _fuse(prior: Estimate, changes: list[tuple[Estimate, Estimate]]) -> Estimate:
    """For each (before, after), add to the prior the information of after minus that of before."""
    if not changes:
        return prior
    # Pairs are taken about the prior's mean, so a large state costs no digits.
    origin = Estimate(np.zeros_like(prior.x), prior.P)
    gained = Information(np.zeros_like(prior.x), np.zeros(prior.P.shape))
    rooted = carried_root(prior.P) is not None
    for before, after in changes:
        gained += _pair_about(prior, after) - _pair_about(prior, before)
        rooted |= carried_root(before.P) is not None or carried_root(after.P) is not None
    if rooted or np.vdot(prior.P, gained.Y) > LARGEST_RATIO:
        # Adding first keeps the covariance positive, and leaves little to be subtracted.
        befores, afters = zip(*changes, strict=True)
        added = square_root.update(origin, _rows_about(prior, afters))
        shift, P = square_root.downdate(added, _rows_about(prior, befores))
    else:
        shift, P = plain_add_information(origin, gained)
    return Estimate(prior.x + shift, P)


def _rows_about(origin: Estimate, estimates: Iterable[Estimate]) -> Observation:
    parts = [Observation.of_estimate(each.with_mean(each.x - origin.x)) for each in estimates]
    return Observation(np.concatenate([z for z, _ in parts]), np.vstack([H for _, H in parts]))


def _pair_about(origin: Estimate, estimate: Estimate) -> Information:
    offset = estimate.x - origin.x
    if kernels and (quick := kernels.invert(offset, estimate.P, RANK_TOLERANCE, False)):
        return Information(*quick)
    # Every filter of one plant is certain of the same directions, so where P is singular an
    # inverse on its range is all that is needed.
    W = whitener(estimate.P)
    Y = symmetric(W.T @ W)
    return Information(Y @ offset, Y)
