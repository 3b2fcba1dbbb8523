"""The second stage of Caballero-Águila et al. (2019): combining the neighbours' estimates."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from estimation.gaussian import Estimate
from estimation.lifted import gain
from estimation.linalg import Matrix, invert_definite, is_definite, symmetric
from estimation.setting import Setting

_NEGLIGIBLE = 1e-11  # a variance, relative to the errors', that only round-off can explain


class JointErrors:
    """The covariances between the first-stage errors of one node's neighbourhood, with no loss.

    e_j ← (I − K_j H) e_j − K_j v holds for every j with the same noises, so this one recursion does
    the work of the source's Lemmas 1 to 3.
    """

    def __init__(self, setting: Setting, name: str) -> None:
        self._model, senders = setting.model, setting.graph.senders
        self._heard = {member: [member, *senders[member]] for member in [name, *senders[name]]}
        self._size = len(self._model.lifted.start.x)
        self._first = {member: index * self._size for index, member in enumerate(self._heard)}
        self._alike = np.ones((len(self._heard),) * 2)
        self._prior = np.kron(self._alike, self._model.lifted.start.P)

    def advance(self, step: int) -> None:
        model, size, n = self._model, self._size, self._model.plant.states
        H, R, F, _, Q, (mean, covariance) = model.lifted.at(step)
        gains = [
            gain(
                self._prior[at : at + size, at : at + size],
                H,
                R,
                np.isfinite(model.stacked(model.scheduled(step, self._heard[member]))),
            )
            for member, at in self._first.items()
        ]
        kept, K = block_diag(*(np.eye(size) - each @ H for each in gains)), np.vstack(gains)
        self._joint = symmetric(kept @ self._prior @ kept.T + K @ R @ K.T)
        moved = np.kron(np.eye(len(gains)), F)
        self._prior = moved @ self._joint @ moved.T + np.kron(self._alike, Q)
        self._moment = covariance[:n, :n] + np.outer(mean[:n], mean[:n])

    def between(self, a: str, b: str) -> Matrix:
        """E[e_a e_b']."""
        n, i, j = self._model.plant.states, self._first[a], self._first[b]
        return self._joint[i : i + n, j : j + n]

    def describes(self, estimates: Mapping[str, Estimate]) -> bool:
        """Whether these have lost nothing, or so long ago that it no longer shows."""
        expected = ((estimate.P, self.between(name, name)) for name, estimate in estimates.items())
        return all(np.abs(P - ours).max() <= 1e-9 * np.abs(ours).max() for P, ours in expected)

    def combine(self, estimates: Mapping[str, Estimate]) -> Estimate:
        """Theorem 2: the least-squares matrix-weighted sum. The node's own estimate comes first."""
        (own, (x, P)), *others = estimates.items()
        # The regressors are x_own and each x_j − x_own = e_own − e_j. They span what the estimates
        # do, and their moments are free of the large E[x x'] that would cancel.
        names, n = [name for name, _ in others], len(x)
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


def intersect(estimates: list[Estimate]) -> Estimate:
    """Covariance intersection, which never claims too little error whatever the correlations."""
    best = min(estimates, key=lambda estimate: float(np.trace(estimate.P)))
    if not all(is_definite(estimate.P) for estimate in estimates):
        return best
    shares = np.array([1 / np.trace(estimate.P) for estimate in estimates])
    pulls = [
        share * invert_definite(e.P)
        for share, e in zip(shares / shares.sum(), estimates, strict=True)
    ]
    P = invert_definite(np.sum(pulls, axis=0))
    shift = P @ sum(Y @ (e.x - best.x) for Y, e in zip(pulls, estimates, strict=True))
    return Estimate(best.x + shift, P) if np.trace(P) < np.trace(best.P) else best
