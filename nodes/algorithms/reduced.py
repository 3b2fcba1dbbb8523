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
from estimation.schedule import Schedule
from estimation.traits import NOT_ADDITIVE
from netem import Inbox
from nodes.algorithm import Algorithm
from nodes.fallback import Fallback, Status

_LONGEST_TRANSIENT = 200  # steps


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


class ReducedOrder(Algorithm[Any]):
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
        self.members = sorted(self.overlaps)
        self.mean = self._mean_of_copies()
        self.fallback = Fallback(setting, name, partners, needed=known, own=local)

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step = step
        self.fallback.sense(step, reading)
        elapsed = step - self.setting.first_step
        x = self.A.dot(self.x) if elapsed else self.x[: len(self.A)]
        if elapsed and self.B.size:
            x += self.B.dot(self.plant.input(step - 1))
        index = min(step, len(self.priors) - 1)
        if reading is None or not len(x):
            self.own = Estimate(x, self.priors[index])
        elif math.isfinite(sum(reading.tolist())):
            K, P = self._filter(index)
            self.own = Estimate(x + K.dot(reading - self.C.dot(x)), P)
        else:
            observation = Observation.of(reading, self.C, self.sensor.R)
            self.own = update(Estimate(x, self.priors[index]), observation)
        self.heard = {self.name: self.own.x}

    def send(self, slot: int) -> Vector | tuple[Vector, Status]:
        # Further rounds repeat the message, in case it was lost.
        status = self.fallback.status()
        return self.own.x if status is None else (self.own.x, status)

    def parse(self, sender: str, content: Any) -> tuple[Vector, Status | None]:
        size = len(self.parts[sender].local)
        if isinstance(content, np.ndarray):
            return parse_vector(content, size), None
        x, status = content
        return parse_vector(x, size), self.fallback.parse(sender, status)

    def receive(self, inbox: Inbox[tuple[Vector, Status | None]]) -> None:
        for sender, step, _, (theirs, status) in inbox:
            self.fallback.receive(sender, step, status)
            if sender in self.overlaps and step == self.step:
                self.heard[sender] = theirs

    def estimate(self) -> Estimate:
        """Average the copies of each state, or fall back if one is missing."""
        size = len(self.A)
        replacement = self.fallback.replacement(heard_all=len(self.heard) == len(self.members))
        if replacement is not None:
            self.x = replacement.x
            return Estimate(self.x[:size], replacement.P[:size, :size])
        self.x = self.mean.dot(np.concatenate([self.heard[member] for member in self.members]))
        return Estimate(self.x[:size], self.own.P)

    def _filter_for(self, index: int) -> tuple[Matrix, Matrix]:
        """The gain and the covariance after a whole reading, which soon stop changing."""
        prior = self.priors[index]
        R = self.sensor.R
        observation = Observation.of(np.zeros(len(R)), self.C, R)
        P = update(Estimate(np.zeros(len(prior)), prior), observation).P
        return kalman_gain(prior, self.C, R), P

    def _mean_of_copies(self) -> Matrix:
        """The matrix that takes the members' copies, end to end, to the new x."""
        blocks = [np.zeros((len(self.x), len(self.parts[member].local))) for member in self.members]
        for block, member in zip(blocks, self.members, strict=True):
            block[self.overlaps[member]] = 1
        copies = np.hstack(blocks)
        return np.asarray(copies / copies.sum(axis=1, keepdims=True))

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
