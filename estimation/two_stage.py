"""The second stage of Caballero-Águila et al. (2019): combining the neighbours' estimates."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from estimation.factored import has_settled
from estimation.gaussian import Estimate
from estimation.lifted import gain
from estimation.linalg import Matrix, Vector, invert_definite, is_definite, symmetric
from estimation.setting import Setting

_NEGLIGIBLE = 1e-11  # a variance, relative to the errors', that only round-off can explain


class JointErrors:
    """The cross-covariances of the first-stage errors in one node's neighbourhood, with no loss.

    e_j ← (I − K_j H) e_j − K_j v holds for every j with the same noises, so this one recursion
    replaces Lemmas 1 to 3 of the paper.
    """

    def __init__(self, setting: Setting, name: str) -> None:
        self._model = setting.model
        senders = setting.graph.senders
        # For each member of the neighbourhood, the sensors whose readings its first stage uses.
        self._inputs = {member: [member, *senders[member]] for member in [name, *senders[name]]}
        self._size = len(self._model.lifted.start.x)
        self._offsets = {member: index * self._size for index, member in enumerate(self._inputs)}
        self._ones = np.ones((len(self._inputs),) * 2)
        self._prior = np.kron(self._ones, self._model.lifted.start.P)

    def advance(self, step: int) -> None:
        """Compute the covariances of `step`. Call it once for every step."""
        model = self._model
        size = self._size
        n = model.plant.states
        H, R, F, _, Q, (mean, covariance) = model.lifted.at(step)
        gains = []
        for member, offset in self._offsets.items():
            block = slice(offset, offset + size)
            present = np.isfinite(model.stacked(model.scheduled(step, self._inputs[member])))
            gains.append(gain(self._prior[block, block], H, R, present))
        I_KH = block_diag(*(np.eye(size) - each @ H for each in gains))
        K = np.vstack(gains)
        self._joint = symmetric(I_KH @ self._prior @ I_KH.T + K @ R @ K.T)
        transition = np.kron(np.eye(len(gains)), F)
        self._prior = transition @ self._joint @ transition.T + np.kron(self._ones, Q)
        self._moment = covariance[:n, :n] + np.outer(mean[:n], mean[:n])

    def between(self, a: str, b: str) -> Matrix:
        """E[e_a e_b']."""
        n = self._model.plant.states
        i, j = self._offsets[a], self._offsets[b]
        return self._joint[i : i + n, j : j + n]

    def describes(self, estimates: Mapping[str, Estimate]) -> bool:
        """Return whether every estimate's covariance equals its value without loss."""
        expected = ((estimate.P, self.between(name, name)) for name, estimate in estimates.items())
        return all(has_settled(ours, P, 1e-9) for P, ours in expected)

    def combine(self, estimates: Mapping[str, Estimate]) -> Estimate:
        """Theorem 2: the least-squares matrix-weighted sum. The node's own estimate comes first."""
        (own, (x, P)), *others = estimates.items()
        # The regressors are x_own and each x_j − x_own = e_own − e_j. They span what the estimates
        # do, and their moments are free of the large E[x x'] that would cancel.
        names = [name for name, _ in others]
        n = len(x)
        with_error = [np.zeros((n, n)), *(P - self.between(own, j) for j in names)]
        with_own = [self.between(own, j) - self.between(j, j) for j in names]
        among = [
            [P - self.between(own, j) - self.between(i, own) + self.between(i, j) for j in names]
            for i in names
        ]
        moments = np.block(
            [
                [self._moment - P, *with_own],
                *([a.T, *row] for a, row in zip(with_own, among, strict=True)),
            ]
        )
        sizes = np.sqrt(np.concatenate([self._moment.diagonal(), *[P.diagonal()] * len(names)]))
        sizes[sizes == 0] = 1
        values, vectors = np.linalg.eigh(moments / np.outer(sizes, sizes))
        W = (vectors / np.sqrt(np.maximum(values, _NEGLIGIBLE)))[:, values > _NEGLIGIBLE].T / sizes
        loading = np.hstack(with_error) @ W.T
        regressors = np.concatenate([x, *(other.x - x for _, other in others)])
        return Estimate(x + loading @ (W @ regressors), symmetric(P - loading @ loading.T))


def trace_weights(setting: Setting) -> Vector:
    """Return 1/P0 for each state, or 1/Q where P0 is zero. They make a trace free of units."""
    plant = setting.model.plant
    variances = np.where(plant.P0.diagonal() > 0, plant.P0.diagonal(), plant.Q.diagonal())
    if not variances.any():
        return np.ones(plant.states)
    return np.asarray(1 / np.where(variances > 0, variances, np.inf))


def intersect(estimates: list[Estimate], per_state: Vector) -> Estimate:
    """Fuse by covariance intersection, which is conservative whatever the correlations are.

    Each estimate is weighted by the inverse of its trace, in which the variances are multiplied by
    `per_state`, of shape (n,).
    """

    def trace(P: Matrix) -> float:
        return float(per_state @ P.diagonal())

    best = min(estimates, key=lambda estimate: trace(estimate.P))
    if not trace(best.P) or not all(is_definite(estimate.P) for estimate in estimates):
        return best
    inverse_traces = np.array([1 / trace(estimate.P) for estimate in estimates])
    weights = inverse_traces / inverse_traces.sum()
    informations = [w * invert_definite(e.P) for w, e in zip(weights, estimates, strict=True)]
    P = invert_definite(np.sum(informations, axis=0))
    shift = P @ sum(Y @ (e.x - best.x) for Y, e in zip(informations, estimates, strict=True))
    return Estimate(best.x + shift, P) if trace(P) < trace(best.P) else best
