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
_MOST_MEANS = 64  # that are kept, one for each set of neighbours heard


def prior_blocks(setting: Setting) -> dict[str, list[Matrix]]:
    """Each sensor's block of the central prior covariance, by step. The last is the steady one."""
    parts, schedule = setting.once(decompose), Schedule(setting)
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
        self.parts, self.priors = setting.once(decompose), setting.once(prior_blocks)[name]
        local, coupling, partners = self.parts[name]
        self.states, known = local.tolist(), np.concatenate([local, coupling])
        # x_l(k+1) = A_l x_l + D_l d_l + B_l u, as one matrix on the local and coupling states.
        self.A, self.B, self.C = (
            self.plant.A[np.ix_(local, known)],
            self.plant.B[local],
            self.sensor.C[:, local],
        )
        self.x = self.plant.x0[known]
        # For each member, where its states are in x, and which of its own those are.
        self.overlaps = {
            other: np.intersect1d(known, self.parts[other].local, return_indices=True)[1:]
            for other in [name, *partners]
        }
        self._filter = lru_cache(1)(self._filter_for)
        self._mean = lru_cache(_MOST_MEANS)(self._mean_of)

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step, since = step, step - self.setting.first_step
        x = self.A.dot(self.x) if since else self.x[: len(self.A)]
        if since and self.B.size:
            x += self.B.dot(self.plant.input(step - 1))
        index = min(since, len(self.priors) - 1)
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
            elif sender in self.overlaps:  # Late news of a coupling state is better than none.
                ours, its = self.overlaps[sender]
                self.x[ours] = theirs[its]

    def estimate(self) -> Estimate:
        """Each state is the mean of the copies heard. A coupling state with none keeps its last."""
        members = tuple(sorted(self.heard))
        self.x = self._mean(members).dot(
            np.concatenate([self.x, *(self.heard[m] for m in members)])
        )
        return Estimate(self.x[: len(self.A)], self.own.P)

    def _filter_for(self, index: int) -> tuple[Matrix, Matrix]:
        """The gain and the covariance after a whole reading, which soon stop changing."""
        prior, R = self.priors[index], self.sensor.R
        observation = Observation.of(np.zeros(len(R)), self.C, R)
        P = update(Estimate(np.zeros(len(prior)), prior), observation).P
        return solve_definite(R, self.C @ P).T, P

    def _mean_of(self, members: tuple[str, ...]) -> Matrix:
        """The matrix that takes x and these members' copies, end to end, to the new x."""
        blocks = [np.zeros((len(self.x), len(self.parts[member].local))) for member in members]
        for block, member in zip(blocks, members, strict=True):
            block[self.overlaps[member]] = 1
        count = (copies := np.hstack(blocks)).sum(axis=1, keepdims=True)
        return np.hstack([np.diag(count[:, 0] == 0), copies / np.maximum(count, 1)])

    def predict(self) -> Prediction | None:
        setting, sensors = self.setting, self.setting.model.sensors
        held = np.concatenate([part.local for part in self.parts.values()])
        owner = np.repeat(range(len(sensors)), [len(part.local) for part in self.parts.values()])
        same = held[:, None] == held
        heard = (setting.graph.adjacency() + np.eye(len(sensors)))[np.ix_(owner, owner)]
        driving = self.plant.A[np.ix_(held, held)]
        # If a node misses a copy of a coupling state, its input is not the shared mean.
        if not network.predictable(setting, len(held)) or ((driving != 0) & (heard == 0)).any():
            return None
        blocks, mix = setting.once(prior_blocks), same / same.sum(axis=1)
        return network.steady_error(
            setting,
            predict=driving * mix.diagonal(),
            copies=np.eye(self.plant.states)[held],
            gains=[
                kalman_gain(blocks[n][-1], s.C[:, self.parts[n].local], s.R)
                for n, s in sensors.items()
            ],
            mix=mix,
            shares=mix.diagonal(),
        )
