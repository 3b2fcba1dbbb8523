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
from nodes.fallback import Fallback, Status


class Rows(NamedTuple):
    """All that a sensor knows of its states. Every packet has all of it, and replaces lost ones."""

    prior: Vector  # x(k|k−1)
    shift: Vector  # x(k|k) − x(k|k−1), at the current iteration
    prior_band: Vector  # of P(k|k−1)
    factor: Vector  # of its banded inverse
    band: Vector  # of P(k|k), at the current iteration
    innovation: Any  # y − C x(k|k−1), with NaN where there is none yet


class ReducedOrderDici(Algorithm[Any]):
    """Keeps a band of the covariance, and inverts it with its neighbours.

    It needs at least 3 rounds: two to exchange priors, and one for each iteration. `band` is the
    half-width of the band, in couplings of A. `gamma` is the relaxation factor, between 0 and 2.
    """

    refuses = NOT_ADDITIVE | Trait.VARYING
    needs_timely = True

    def __init__(self, setting: Setting, name: str, *, band: int = 2, gamma: float = 0.6) -> None:
        super().__init__(setting, name)
        if setting.rounds < 3:
            raise ModelError(
                "it needs --rounds 3 or more: two to exchange priors, and one for each iteration."
            )
        if band < 1 or not 0 < gamma < 2:
            raise ModelError("band must be at least 1, and gamma between 0 and 2.")
        setting.once(require_invertible_priors)
        self.gamma = gamma
        self.patch = patch = Patch(setting.once(Band, band), name, setting.graph.senders[name])
        plant = self.plant
        sensors = setting.model.sensors
        near = np.ix_(patch.states, patch.states)
        self.states = patch.states[patch.core].tolist()
        self.A = plant.A[near]
        self.Q = plant.Q[near]
        self.B = plant.B[self.states]
        self.sensors = {m: (sensors[m].C[:, patch.states], sensors[m].R) for m in patch.cores}
        self.neighbours = set(setting.graph.senders[name])
        self.fallback = Fallback(
            setting,
            name,
            setting.graph.senders[name],
            needed=patch.states,
            own=patch.states[patch.core],
        )
        x0 = plant.x0[patch.states]
        P0 = plant.P0[near]
        self.rows = {}
        for member, core in patch.cores.items():
            initial_band = P0[patch.entries[member]]
            i, j = patch.factors[member]
            self.rows[member] = Rows(
                prior=x0[core],
                shift=np.zeros(len(core)),
                prior_band=initial_band,
                factor=(i == j) / np.sqrt(P0.diagonal()[i]),
                band=initial_band,
                innovation=np.full(sensors[member].outputs, np.nan),
            )

    def sense(self, step: int, reading: Vector | None) -> None:
        self.step = step
        self.reading = reading
        self.fallback.sense(step, reading)
        self.unheard = set(self.neighbours)  # those whose prior of this step has not come
        self.iterated = False
        patch = self.patch
        x = self._vector("prior") + self._vector("shift")
        P = patch.collapse(self._matrix("band"))
        # A neighbour's prior is not used until its packet of this step has replaced these rows.
        for member, rows in self.rows.items():
            self.rows[member] = rows._replace(
                shift=rows.shift * 0,
                innovation=rows.innovation * np.nan,
            )
        if step > self.setting.first_step:
            A = self.A[patch.core]
            prior_band = patch.own(A @ P @ self.A.T + self.Q[patch.core])
            self._change(prior=A @ x + self.B @ self.plant.input(step - 1), prior_band=prior_band)

    def send(self, slot: int) -> tuple[Any, ...]:
        own = self.rows[self.name]
        rows = own._replace(innovation=pack_reading(own.innovation))
        status = self.fallback.status()
        return rows if status is None else (rows, status)

    def parse(self, sender: str, content: Any) -> tuple[Rows, Status | None]:
        status = None
        if len(content) != len(Rows._fields):
            content, unchecked = content
            status = self.fallback.parse(sender, unchecked)
        *vectors, innovation = Rows(*content)
        *sizes, outputs = map(len, self.rows[sender])
        rows = Rows._make([*map(parse_vector, vectors, sizes), parse_reading(innovation, outputs)])
        return rows, status

    def receive(self, inbox: Inbox[tuple[Rows, Status | None]]) -> None:
        for sender, step, _, (_, status) in inbox:
            self.fallback.receive(sender, step, status)
        had_priors = not self.unheard
        for sender, (rows, _) in inbox.current.items():
            self.rows[sender] = rows
            self.unheard.discard(sender)
        # Round 0 has shared the priors, and round 1 the factors. The last shares the result.
        if had_priors and 0 < inbox.slot < self.setting.rounds - 1:
            self._iterate()
            self.iterated = True
        self._change(factor=self.patch.factor(self._matrix("prior_band")))
        if self.reading is not None and not self.unheard:
            C, _ = self.sensors[self.name]
            self._change(innovation=self.reading - C @ self._vector("prior"))

    def estimate(self) -> Estimate:
        core = self.patch.core
        replacement = self.fallback.replacement(heard_all=self.iterated)
        if replacement is not None:
            self._continue_from(replacement)
            return Estimate(replacement.x[core], replacement.P[np.ix_(core, core)])
        own = self.rows[self.name]
        P = self.patch.collapse(self._matrix("band"))
        return Estimate(own.prior + own.shift, P[np.ix_(core, core)])

    def _continue_from(self, estimate: Estimate) -> None:
        """Make an estimate of the patch's states the result of this step."""
        for member, core in self.patch.cores.items():
            self.rows[member] = self.rows[member]._replace(
                prior=estimate.x[core],
                shift=np.zeros(len(core)),
                band=estimate.P[self.patch.entries[member]],
            )

    def _iterate(self) -> None:
        """One iteration of Z P = I on the band, and of Z shift = Σ C' R⁻¹ (y − C x)."""
        patch = self.patch
        core = self.patch.core
        Z = patch.information({member: rows.factor for member, rows in self.rows.items()})
        weighted_innovation = np.zeros(len(core))
        for member, (C, R) in self.sensors.items():
            z, H = Observation.of(self.rows[member].innovation, C, R)
            Z = Z + H[:, core].T @ H
            weighted_innovation = weighted_innovation + z @ H[:, core]
        current = np.column_stack([patch.collapse(self._matrix("band")), self._vector("shift")])
        target = np.column_stack([np.eye(patch.size)[core], weighted_innovation])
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
