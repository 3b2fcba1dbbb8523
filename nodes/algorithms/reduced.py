"""A filter on the few states that a sensor sees (Antoniazzi and Bortolomiol, IV and VIII)."""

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

_LONGEST_TRANSIENT = 200  # steps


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

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step, size = step, len(self.A)
        x = self.x[:size]
        if step > self.setting.first_step:
            x = self.A @ self.x + self.B @ self.plant.input(step - 1)
        self.own = Estimate(
            x, self.priors[min(step - self.setting.first_step, len(self.priors) - 1)]
        )
        if reading is not None and size:
            self.own = update(self.own, Observation.of(reading, self.C, self.sensor.R))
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
        total, count = np.zeros((2, len(self.x)))
        for member, theirs in sorted(self.heard.items()):
            ours, its = self.overlaps[member]
            total[ours] += theirs[its]
            count[ours] += 1
        self.x = np.divide(total, count, out=self.x.copy(), where=count > 0)
        return Estimate(self.x[: len(self.A)], self.own.P)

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
