"""The banded information filter, with DICI-OR in place of any global inverse (Khan and Moura)."""

from typing import Any, NamedTuple

import numpy as np

from estimation import Estimate, ModelError, Setting, Trait, Vector
from estimation.analysis import require_invertible_priors
from estimation.banded import Band, Patch
from estimation.feeds.readings import pack_reading, parse_reading
from estimation.gaussian import Observation, parse_vector
from estimation.traits import NOT_ADDITIVE
from netem import Inbox
from nodes.algorithm import Algorithm


class Rows(NamedTuple):
    """All that a sensor knows of its states. Each packet has it all, so any one mends a loss."""

    prior: Vector  # x(k|k−1)
    shift: Vector  # x(k|k) less that, as far as the iterations have got
    prior_band: Vector  # of P(k|k−1)
    factor: Vector  # of its banded inverse
    band: Vector  # of P(k|k), as far as the iterations have got
    innovation: Any  # y − C x(k|k−1), with NaN where there is none yet


class ReducedOrderDici(Algorithm[Rows]):
    """Keeps a band of the covariance, and inverts it with its neighbours."""

    refuses = NOT_ADDITIVE | Trait.VARYING
    needs_timely = True

    def __init__(self, setting: Setting, name: str, *, band: int = 2, gamma: float = 0.6) -> None:
        super().__init__(setting, name)
        if setting.rounds < 3:
            raise ModelError(
                "two rounds share its priors, and each further one is an iteration. Give it at "
                "least 3."
            )
        if band < 1 or not 0 < gamma < 2:
            raise ModelError("band must be at least 1, and gamma between 0 and 2.")
        setting.once(require_invertible_priors)
        self.gamma = gamma
        self.patch = patch = Patch(setting.once(Band, band), name, setting.graph.senders[name])
        near, plant, sensors = np.ix_(patch.states, patch.states), self.plant, setting.model.sensors
        self.states = patch.states[patch.core].tolist()
        self.A, self.Q, self.B = plant.A[near], plant.Q[near], plant.B[self.states]
        self.sensors = {m: (sensors[m].C[:, patch.states], sensors[m].R) for m in patch.cores}
        x0, P0 = plant.x0[patch.states], plant.P0[near]
        self.rows = {}
        for member, core in patch.cores.items():
            start, blank = P0[patch.entries[member]], np.full(sensors[member].outputs, np.nan)
            i, j = patch.factors[member]
            factor = (i == j) / np.sqrt(P0.diagonal()[i])
            self.rows[member] = Rows(x0[core], np.zeros(len(core)), start, factor, start, blank)

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step, self.reading, patch = step, reading, self.patch
        x, P = self._vector("prior") + self._vector("shift"), patch.collapse(self._matrix("band"))
        # Until a neighbour is heard, its last estimate stands in for its prior.
        for member, rows in self.rows.items():
            self.rows[member] = rows._replace(
                prior=rows.prior + rows.shift,
                shift=rows.shift * 0,
                innovation=rows.innovation * np.nan,
            )
        if step > self.setting.first_step:
            A = self.A[patch.core]
            prior_band = patch.own(A @ P @ self.A.T + self.Q[patch.core])
            self._change(prior=A @ x + self.B @ self.plant.input(step - 1), prior_band=prior_band)

    def send(self, slot: int) -> Rows:
        own = self.rows[self.name]
        return own._replace(innovation=pack_reading(own.innovation))

    def parse(self, sender: str, content: Any) -> Rows:
        *vectors, innovation = Rows(*content)
        *sizes, outputs = map(len, self.rows[sender])
        return Rows._make([*map(parse_vector, vectors, sizes), parse_reading(innovation, outputs)])

    def receive(self, inbox: Inbox[Rows]) -> None:
        self.rows |= inbox.current
        # Round 0 has shared the priors, and round 1 the factors. The last shares the result.
        if 0 < inbox.slot < self.setting.rounds - 1:
            self._iterate()
        self._change(factor=self.patch.factor(self._matrix("prior_band")))
        if self.reading is not None:
            self._change(
                innovation=self.reading - self.sensors[self.name][0] @ self._vector("prior")
            )

    def estimate(self) -> Estimate:
        own, core = self.rows[self.name], self.patch.core
        return Estimate(
            own.prior + own.shift, self.patch.collapse(self._matrix("band"))[np.ix_(core, core)]
        )

    def _iterate(self) -> None:
        """One iteration of Z P = I on the band, and of Z shift = Σ C' R⁻¹ (y − C x)."""
        patch, core = self.patch, self.patch.core
        Z, pull = (
            patch.information({m: rows.factor for m, rows in self.rows.items()}),
            np.zeros(len(core)),
        )
        for member, (C, R) in self.sensors.items():
            z, H = Observation.of(self.rows[member].innovation, C, R)
            Z, pull = Z + H[:, core].T @ H, pull + z @ H[:, core]
        current = np.column_stack([patch.collapse(self._matrix("band")), self._vector("shift")])
        target = np.column_stack([np.eye(patch.size)[core], pull])
        relaxed = patch.relax(Z, current, target, self.gamma)
        self._change(band=patch.own(relaxed), shift=relaxed[:, -1])

    def _change(self, **fields: Any) -> None:
        self.rows[self.name] = self.rows[self.name]._replace(**fields)

    def _vector(self, field: str) -> Vector:
        vector = np.zeros(self.patch.size)
        for member, rows in self.rows.items():
            vector[self.patch.cores[member]] = getattr(rows, field)
        return vector

    def _matrix(self, field: str) -> Vector:
        return self.patch.assemble({m: getattr(rows, field) for m, rows in self.rows.items()})
