"""What a design starts from: a steady model, and the chain of each uplink."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.analysis import sensitivities, undetectable_modes, unobservable_modes
from estimation.chain import Chain
from estimation.errors import ModelError, UnboundedError
from estimation.linalg import Matrix, Vector, equilibrate
from estimation.setting import Setting

NEVER = 2**31  # the delay of a lost packet
MOST_MODES = 300

_MOST_UNKNOWNS = 20_000  # in the moments of several links


class Modes(NamedTuple):
    """The joint Markov chain of the uplinks. Every mode has a probability above zero."""

    transition: Matrix
    probabilities: Vector  # the stationary distribution
    delays: NDArray[np.int64]  # a row for each mode, and a column for each row of C

    def arrived(self, age: int) -> NDArray[np.bool_]:
        """As a factor for a stack of gains: it zeroes the columns whose readings are missing."""
        return (self.delays <= age)[:, None, :]


@dataclass(frozen=True, eq=False)
class Stream:
    """A time-invariant model whose readings reach the base station over Markov links."""

    A: Matrix
    Q: Matrix
    C: Matrix
    R: Matrix
    P0: Matrix
    chains: list[Chain]  # one for each sensor
    sizes: list[int]  # the rows of C that each has

    @classmethod
    def of(cls, setting: Setting) -> "Stream":
        model = setting.model
        plant = setting.model.plant
        chains = [setting.uplink(name) for name in model.sensors]
        sizes = [sensor.outputs for sensor in model.sensors.values()]
        return cls(
            A=plant.A, Q=plant.Q, C=model.C, R=model.R, P0=plant.P0, chains=chains, sizes=sizes
        )

    @classmethod
    def lossless(cls, setting: Setting) -> "Stream":
        model = setting.model
        plant = setting.model.plant
        return cls(
            A=plant.A,
            Q=plant.Q,
            C=model.C,
            R=model.R,
            P0=plant.P0,
            chains=[Chain.gilbert(0)],
            sizes=[model.outputs],
        )

    @property
    def depth(self) -> int:
        return max(chain.depth for chain in self.chains)

    @cached_property
    def start(self) -> Matrix:
        """A positive definite matrix of about the size of the error, for solvers to start from."""
        # P0 says little of the steady error, and may be huge. It serves only for unseen states.
        weights = sensitivities(self.A, self.C / np.sqrt(self.R.diagonal())[:, None]) ** 2
        resolved = np.divide(1, weights, out=np.full(len(weights), np.inf), where=weights > 0)
        sizes = self.Q.diagonal() + np.minimum(self.P0.diagonal(), resolved)
        sizes = np.where((sizes > 0) | (weights == 0), sizes, resolved)
        return np.diag(np.where(sizes > 0, sizes, sizes.max() or 1))

    @property
    def independent(self) -> bool:
        groups = [chain.group for chain in self.chains if chain.group is not None]
        return len(groups) == len(set(groups))

    @property
    def memoryless(self) -> bool:
        return self.independent and all(chain.memoryless for chain in self.chains)

    @property
    def tractable(self) -> bool:
        """Whether the exact steady error can be computed."""
        return self.memoryless or self.modes is not None

    @cached_property
    def same_packet(self) -> Matrix:
        """1 where two rows of C travel in one packet, and 0 elsewhere."""
        sensor = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return np.equal.outer(sensor, sensor).astype(float)

    def arrived(self, age: int) -> Vector:
        """For each row of C, the probability that its reading has arrived by this age."""
        return np.repeat([chain.arrived(age) for chain in self.chains], self.sizes)

    @cached_property
    def modes(self) -> Modes | None:
        """The links' joint chain. None if it is too large, or they are not independent."""
        kept = [np.flatnonzero(chain.stationary) for chain in self.chains]
        most = MOST_MODES if len(kept) == 1 else min(MOST_MODES, _MOST_UNKNOWNS // self.A.size)
        if math.prod(map(len, kept)) > max(most, 1) or not self.independent:
            return None
        pairs = list(zip(self.chains, kept, strict=True))
        delays = [np.where(states < chain.depth, states, NEVER) for chain, states in pairs]
        transitions = [chain.transition[np.ix_(states, states)] for chain, states in pairs]
        return Modes(
            transition=reduce(np.kron, transitions),
            probabilities=reduce(np.kron, (chain.stationary[states] for chain, states in pairs)),
            delays=np.repeat(list(product(*delays)), self.sizes, axis=1),
        )


def require_detectable(setting: Setting) -> None:
    if undetectable_modes(setting.model):
        raise UnboundedError(
            "the plant is not detectable, so it has no steady gain. Add a sensor that sees the "
            "mode which does not decay."
        )


def require_steady_gain(setting: Setting) -> None:
    setting.once(require_detectable)
    plant = setting.model.plant
    deviations, _ = equilibrate(plant.Q)
    eigenvalues, _ = unobservable_modes(plant.A.T, plant.Q / deviations[:, None])
    if (np.abs(np.abs(eigenvalues) - 1) < 1e-6).any():
        raise ModelError(
            "no noise drives a mode on the unit circle, so its steady gain is zero and its first "
            'error would stay for ever. Give it some in Q, or use "kalman".'
        )
