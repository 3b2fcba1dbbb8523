"""A filter on the few states that a sensor sees (Antoniazzi and Bortolomiol, IV and VIII)."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from estimation import Estimate, Matrix, Prediction, Setting, Trait, Vector, update
from estimation.decomposition import decompose
from estimation.design import network
from estimation.design.constant import central
from estimation.design.solvers import kalman_gain
from estimation.gaussian import Observation, parse_vector
from estimation.linalg import solve_definite
from estimation.schedule import Schedule
from estimation.traits import NOT_ADDITIVE
from netem import Inbox
from nodes.algorithm import Algorithm

_LONGEST_TRANSIENT = 200  # steps
_MOST_MEANS = 64  # cached averaging matrices, one for each set of neighbours whose packets arrived


def prior_blocks(setting: Setting) -> dict[str, list[Matrix]]:
    """Each sensor's block of the central prior covariance, by step. The last is the steady one."""
    parts = setting.once(decompose)
    schedule = Schedule(setting)
    blocks: dict[str, list[Matrix]] = {name: [] for name in parts}
    for step in range(_LONGEST_TRANSIENT + 1):
        prior = schedule.at(step)[0]
        if step == _LONGEST_TRANSIENT and Trait.MULTIRATE not in setting.traits:
            prior = setting.once(central)[0]
        for name, part in parts.items():
            blocks[name].append(prior[np.ix_(part.local, part.local)])
        if schedule.settled:
            break
    return blocks


class ReducedOrder(Algorithm[Vector]):
    """Keeps only the states that it sees. Its cost does not grow with the network."""

    refuses = NOT_ADDITIVE | Trait.VARYING | Trait.GAPS

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self.parts = setting.once(decompose)
        self.priors = setting.once(prior_blocks)[name]
        local, coupling, partners = self.parts[name]
        self.states = local.tolist()
        known = np.concatenate([local, coupling])
        # x_l(k+1) = A_l x_l + D_l d_l + B_l u, as one matrix on the local and coupling states.
        self.A = self.plant.A[np.ix_(local, known)]
        self.B = self.plant.B[local]
        self.C = self.sensor.C[:, local]
        self.x = self.plant.x0[known]
        # For this sensor and each partner, the indices of the shared states in x and in its vector.
        self.overlaps = {
            other: np.intersect1d(known, self.parts[other].local, return_indices=True)[1:]
            for other in [name, *partners]
        }
        self._filter = lru_cache(1)(self._filter_for)
        self._mean = lru_cache(_MOST_MEANS)(self._mean_of)

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step = step
        elapsed = step - self.setting.first_step
        x = self.A.dot(self.x) if elapsed else self.x[: len(self.A)]
        if elapsed and self.B.size:
            x += self.B.dot(self.plant.input(step - 1))
        index = min(elapsed, len(self.priors) - 1)
        if reading is None or not len(x):
            self.own = Estimate(x, self.priors[index])
        elif math.isfinite(sum(reading.tolist())):
            K, P = self._filter(index)
            self.own = Estimate(x + K.dot(reading - self.C.dot(x)), P)
        else:
            observation = Observation.of(reading, self.C, self.sensor.R)
            self.own = update(Estimate(x, self.priors[index]), observation)
        self.heard = {self.name: self.own.x}

    def send(self, slot: int) -> Vector:
        return self.own.x  # Further rounds repeat it, in case it was lost.

    def parse(self, sender: str, content: Any) -> Vector:
        return parse_vector(content, len(self.parts[sender].local))

    def receive(self, inbox: Inbox[Vector]) -> None:
        for sender, step, _, theirs in inbox:
            if sender in self.overlaps and step == self.step:
                self.heard[sender] = theirs
            elif sender in self.overlaps:  # A late value of a coupling state is better than none.
                own_indices, their_indices = self.overlaps[sender]
                self.x[own_indices] = theirs[their_indices]

    def estimate(self) -> Estimate:
        """Average the received copies of each state. A state with no copy keeps its last value."""
        members = tuple(sorted(self.heard))
        stacked = np.concatenate([self.x, *(self.heard[member] for member in members)])
        self.x = self._mean(members).dot(stacked)
        return Estimate(self.x[: len(self.A)], self.own.P)

    def _filter_for(self, index: int) -> tuple[Matrix, Matrix]:
        """The gain and the covariance after a whole reading, which soon stop changing."""
        prior = self.priors[index]
        R = self.sensor.R
        observation = Observation.of(np.zeros(len(R)), self.C, R)
        P = update(Estimate(np.zeros(len(prior)), prior), observation).P
        return solve_definite(R, self.C @ P).T, P

    def _mean_of(self, members: tuple[str, ...]) -> Matrix:
        """The matrix that takes x and these members' copies, end to end, to the new x."""
        blocks = [np.zeros((len(self.x), len(self.parts[member].local))) for member in members]
        for block, member in zip(blocks, members, strict=True):
            block[self.overlaps[member]] = 1
        copies = np.hstack(blocks)
        count = copies.sum(axis=1, keepdims=True)
        return np.hstack([np.diag(count[:, 0] == 0), copies / np.maximum(count, 1)])

    def predict(self) -> Prediction | None:
        setting = self.setting
        sensors = self.setting.model.sensors
        state_indices = np.concatenate([part.local for part in self.parts.values()])
        owner = np.repeat(range(len(sensors)), [len(part.local) for part in self.parts.values()])
        same = state_indices[:, None] == state_indices
        linked = (setting.graph.adjacency() + np.eye(len(sensors)))[np.ix_(owner, owner)]
        driving = self.plant.A[np.ix_(state_indices, state_indices)]
        # If a node misses a copy of a coupling state, its input is not the shared mean.
        misses_a_copy = ((driving != 0) & (linked == 0)).any()
        if not network.predictable(setting, len(state_indices)) or misses_a_copy:
            return None
        blocks = setting.once(prior_blocks)
        mix = same / same.sum(axis=1)
        return network.steady_error(
            setting,
            predict=driving * mix.diagonal(),
            copies=np.eye(self.plant.states)[state_indices],
            gains=[
                kalman_gain(blocks[name][-1], sensor.C[:, self.parts[name].local], sensor.R)
                for name, sensor in sensors.items()
            ],
            mix=mix,
            mse_weights=mix.diagonal(),
        )
