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
    """The linear system of z, for one uplink and a stable plant."""

    def __init__(self, setting: Setting) -> None:
        self._stream = stream = setting.once(Stream.of)
        (chain,) = stream.chains
        depth = stream.depth
        n = len(stream.A)
        if spectral_radius(stream.A) >= 1 - 1e-9:
            raise ModelError(
                "it treats the state as noise whenever a packet may be missing, so it needs a "
                'stable plant. Use "jump-gain" or "kalman".'
            )
        modes, self._transition, self._stationary = _windows(stream)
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
        z = np.kron(self._stationary, mean)
        return Estimate(z, np.kron(np.diag(self._stationary), D) - np.outer(z, z)), D

    def predict(self, posterior: Estimate, D: Matrix) -> tuple[Estimate, Matrix]:
        """Do the time update of z, and of the second moment D = E[X X']."""
        moved = self._shift @ D @ self._shift.T
        following = moved + self._padded(self._stream.Q)
        T = self._transition
        stationary = np.diag(self._stationary)
        noise = np.kron(stationary, following) - np.kron(T.T @ stationary @ T, moved)
        return kalman.plain_predict(posterior, self.A, noise), following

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
        if not len(H):
            return None
        P = steady_prior(self.A, noise, H, np.eye(len(H)))
        if P is None:
            return None
        P -= kalman_gain(P, H, np.eye(len(H))) @ H @ P
        return float(np.trace(self.state @ P @ self.state.T))

    def _padded(self, M: Matrix) -> Matrix:
        return np.pad(M, (0, len(self._shift) - len(M)))


def _windows(stream: Stream) -> tuple[list[tuple[int, ...]], Matrix, Vector]:
    """The modes (newest packet first), their transition matrix and stationary distribution."""
    link = stream.modes
    depth = stream.depth
    limit = MOST_STATES // len(stream.A)  # on the number of modes times the depth
    if link is None or depth > limit:
        raise _too_large(depth)
    delays = link.delays[:, 0].tolist()

    def following(mode: tuple[int, ...]) -> dict[tuple[int, ...], float]:
        older = tuple(d if d >= age else NEVER for age, d in enumerate(mode[: depth - 1], 1))
        row = link.transition[delays.index(mode[0])]
        return {(d, *older): p for d, p in zip(delays, row, strict=True) if p}

    distribution: dict[tuple[int, ...], float]
    distribution = {(d,): p for d, p in zip(delays, link.probabilities, strict=True)}
    for _ in range(depth - 1):
        before = distribution
        distribution = {}
        for mode, probability in before.items():
            for successor, conditional in following(mode).items():
                joint = probability * conditional
                distribution[successor] = distribution.get(successor, 0.0) + joint
        if len(distribution) * depth > limit:
            break
    if len(distribution) * depth > limit:
        raise _too_large(depth)
    modes = list(distribution)
    transition = [[following(mode).get(other, 0.0) for other in modes] for mode in modes]
    return modes, np.array(transition), np.array(list(distribution.values()))


def _too_large(depth: int) -> ModelError:
    return ModelError(
        f"with delays that span {depth} steps its filter would have over {MOST_STATES} states, "
        'which is the limit. Use "jump-gain" or "kalman".'
    )
