"""The best linear filter that does not know which packets arrived (after Costa's LMMSE filter).

X stacks the last N states. A mode holds the delays of the last N packets, as far as they are yet to
come. The filter's state is z = (X·1{mode = m}) over all m, which is linear with white noise.
"""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from estimation import kalman
from estimation.analysis import spectral_radius
from estimation.design.solvers import kalman_gain, steady_prior
from estimation.design.stream import NEVER, Stream
from estimation.errors import ModelError
from estimation.gaussian import Estimate, Observation
from estimation.linalg import Matrix, Vector, symmetric
from estimation.setting import Setting

MOST_STATES = 400  # of z


class JumpSystem:
    def __init__(self, setting: Setting) -> None:
        self._stream = stream = setting.once(Stream.of)
        (chain,), depth, n = stream.chains, stream.depth, len(stream.A)
        if spectral_radius(stream.A) >= 1 - 1e-9:
            raise ModelError(
                "it treats the state as noise whenever a packet may be missing, so it needs a "
                'stable plant. Use "jump-gain" or "kalman".'
            )
        modes, self._transition, self._law = _windows(stream)
        self.depth = depth
        self._shift = np.eye(n * depth, k=-n)
        self._shift[:n, :n] = stream.A
        self.A = np.kron(self._transition.T, self._shift)
        # Only what arrives in this very step is stacked, so each reading's noise counts once.
        due = np.array(modes) == np.arange(depth)
        self.C = np.hstack([np.kron(np.diag(row), stream.C) for row in due])
        self.R = np.kron(np.diag(chain.stationary[:-1]), stream.R)
        self.state = np.tile(np.eye(n, n * depth), len(modes))  # x = state @ z

    def start(self, x0: Vector) -> tuple[Estimate, Matrix]:
        """The prior of z at step 0, and the second moment E[X X']."""
        mean = np.pad(x0, (0, len(self._shift) - len(x0)))
        D = self._padded(self._stream.P0) + np.outer(mean, mean)
        z = np.kron(self._law, mean)
        return Estimate(z, np.kron(np.diag(self._law), D) - np.outer(z, z)), D

    def predict(self, posterior: Estimate, D: Matrix) -> tuple[Estimate, Matrix]:
        moved = self._shift @ D @ self._shift.T
        following = moved + self._padded(self._stream.Q)
        T, law = self._transition, np.diag(self._law)
        noise = np.kron(law, following) - np.kron(T.T @ law @ T, moved)
        return kalman.predict(posterior, self.A, noise), following

    def observation(self, step: int, y: Matrix) -> Observation:
        """`y` has a row for each age: the reading that has just come, or zeros."""
        # Nothing can come from before step 0, nor with a delay that the link never has.
        ages = np.arange(self.depth).repeat(y.shape[1])
        possible = (ages <= step) & (self.R.diagonal() > 0)
        return Observation.of(np.where(possible, y.ravel(), np.nan), self.C, self.R)

    def steady_mse(self) -> float | None:
        D = symmetric(solve_discrete_lyapunov(self._shift, self._padded(self._stream.Q)))
        certain = Estimate(np.zeros(len(self.A)), np.zeros_like(self.A))
        noise = self.predict(certain, D)[0].P
        _, H = self.observation(self.depth, np.zeros((self.depth, len(self._stream.C))))
        if not len(H) or (P := steady_prior(self.A, noise, H, np.eye(len(H)))) is None:
            return None
        P -= kalman_gain(P, H, np.eye(len(H))) @ H @ P
        return float(np.trace(self.state @ P @ self.state.T))

    def _padded(self, M: Matrix) -> Matrix:
        return np.pad(M, (0, len(self._shift) - len(M)))


def _windows(stream: Stream) -> tuple[list[tuple[int, ...]], Matrix, Vector]:
    """The modes, newest packet first; their transition matrix; and their stationary law."""
    link, depth, too_large = stream.modes, stream.depth, MOST_STATES // len(stream.A)
    if link is None or depth > too_large:
        raise _too_large(depth)
    delays = link.delays[:, 0].tolist()

    def following(mode: tuple[int, ...]) -> dict[tuple[int, ...], float]:
        older = tuple(d if d >= age else NEVER for age, d in enumerate(mode[: depth - 1], 1))
        row = link.transition[delays.index(mode[0])]
        return {(d, *older): chance for d, chance in zip(delays, row, strict=True) if chance}

    law: dict[tuple[int, ...], float]
    law = {(d,): chance for d, chance in zip(delays, link.law, strict=True)}
    for _ in range(depth - 1):
        before, law = law, {}
        for mode, chance in before.items():
            for successor, share in following(mode).items():
                law[successor] = law.get(successor, 0.0) + chance * share
        if len(law) * depth > too_large:
            break
    if len(law) * depth > too_large:
        raise _too_large(depth)
    transition = [[following(mode).get(other, 0.0) for other in law] for mode in law]
    return list(law), np.array(transition), np.array(list(law.values()))


def _too_large(depth: int) -> ModelError:
    return ModelError(
        f"with delays that span {depth} steps its filter would have over {MOST_STATES} states, "
        'which is the limit. Use "jump-gain" or "kalman".'
    )
