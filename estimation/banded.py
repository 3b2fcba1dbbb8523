"""The part of a banded covariance that one sensor keeps, and DICI-OR on it (after Khan and Moura).

DICI-OR is distributed iterate-collapse inversion with over-relaxation. Two states are in the band
if at most L couplings of A lie between them and their sensors are linked. On a line or a ring this
is the usual band, which wraps round. A sensor owns some rows of the band, and receives its
neighbours' rows. The work of one sensor does not grow with the network.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from estimation.decomposition import States, couplings, holders, require_links, state_scales
from estimation.errors import ModelError
from estimation.linalg import Matrix, Vector, cholesky, solve
from estimation.setting import Setting

_WIDEST = 60  # states in one row's band


class Band:
    """The sensor that owns each state, and the states that are in the band with each state."""

    def __init__(self, setting: Setting, width: int) -> None:
        from scipy.sparse.csgraph import dijkstra

        model = setting.model
        drives = setting.once(couplings)
        self.owner = _owners(setting)
        self.scales = state_scales(model.plant.Q, model.plant.P0)
        self.cores = {name: np.flatnonzero(self.owner == i) for i, name in enumerate(model.sensors)}
        names = list(model.sensors)
        measured_together = np.eye(len(drives), dtype=bool)
        for name, sensor in model.sensors.items():
            seen = np.flatnonzero(sensor.C.any(axis=0))
            measured_together[np.ix_(seen, seen)] = True
            for other in (names[i] for i in self.owner[seen]):
                require_links(setting, other, [name], "the former sees states of the latter")
                require_links(setting, name, [other], "the latter sees states of the former")
        for i, j in np.argwhere(drives | drives.T | measured_together):
            receiver = names[self.owner[i]]
            sender = names[self.owner[j]]
            require_links(setting, receiver, [sender], f"x{i} and x{j} are coupled")
        adjacency = setting.graph.adjacency() + np.eye(len(names))
        linked = (adjacency * adjacency.T > 0)[np.ix_(self.owner, self.owner)]
        self.distance = dijkstra(drives.astype(float), directed=False, unweighted=True)
        self.within = ((self.distance <= width) & linked) | measured_together
        widest = self.within.sum(axis=1).max()
        if widest > _WIDEST:
            raise ModelError(
                f"one state is near {widest} others, and the limit is {_WIDEST}: the plant is not "
                'sparse enough. Lower band, or use "consensus-hybrid".'
            )
        self.near = [np.flatnonzero(row) for row in self.within]
        self.windows = [self._window(state) for state in range(len(drives))]

    def clique(self, state: int, candidates: Iterable[int]) -> list[int]:
        """The nearest candidates that are all in the band with one another."""
        chosen: list[int] = []
        for other in sorted(candidates, key=lambda other: self.distance[state, other]):
            if self.within[other, chosen].all():
                chosen.append(int(other))
        return chosen

    def _window(self, state: int) -> list[int]:
        """Return the nearby states that precede `state` in cyclic order, and then `state`."""
        n = len(self.owner)
        near = self.near[state]
        back = 2 * ((state - near) % n)
        before = near[(back > 0) & ((back < n) | ((back == n) & (near < state)))]
        # If all states are near, the plain order gives the exact inverse.
        before = near[near < state] if len(near) == n else before
        return [*self.clique(state, before), state]


def _owners(setting: Setting) -> States:
    """Assign each state to the sensor with the largest entry of C for it.

    A tie goes to the sensor that owns the fewest states so far.
    """
    model = setting.model
    claims = []
    for state, names in enumerate(setting.once(holders)):
        weights = [np.abs(model.sensors[name].C[:, state]).max() for name in names]
        claims.append(
            [model.rank[n] for n, w in zip(names, weights, strict=True) if w == max(weights)]
        )
    owner = np.zeros(len(claims), np.intp)
    owned_count = [0] * len(model.sensors)
    for state in sorted(range(len(claims)), key=lambda state: len(claims[state])):
        owner[state] = min(claims[state], key=owned_count.__getitem__)
        owned_count[owner[state]] += 1
    return owner


class Patch:
    """One sensor's part of the band. Its arrays are indexed by `states`, the states it needs."""

    def __init__(self, band: Band, name: str, neighbours: Iterable[str]) -> None:
        cores = {member: band.cores[member] for member in [name, *neighbours]}
        known = np.concatenate(list(cores.values()))  # the states whose rows it has or receives
        near = np.flatnonzero(band.within[cores[name]].any(axis=0))
        beyond = (band.distance[near] <= 1).any(axis=0) | band.within[known].any(axis=0)
        self.states = np.flatnonzero(beyond)
        self.size = len(self.states)
        self._name = name
        self._scales = band.scales[self.states]
        self.cores = {member: self.place(core) for member, core in cores.items()}
        self.core = self.cores[name]
        # Where each member's numbers go: its rows of the band, and of the factor of the inverse.
        self.entries = {m: self._pairs(core, band.near) for m, core in cores.items()}
        self.factors = {m: self._pairs(core, band.windows) for m, core in cores.items()}
        self._windows = [self.place(band.windows[state]) for state in cores[name]]
        self._collapses: list[tuple[int, States, States]] = []
        self._plan(band, set(known.tolist()), near)

    def place(self, states: Iterable[int]) -> States:
        """Convert indices of the plant's states to indices in this patch."""
        return np.searchsorted(self.states, list(states))

    def assemble(self, rows: Mapping[str, Vector]) -> Matrix:
        """Build the band from the members' rows. An entry that two members have is averaged."""
        total, count = np.zeros((2, self.size, self.size))
        for member, values in rows.items():
            total[self.entries[member]] = values
            count[self.entries[member]] = 1
        return np.asarray((total + total.T) / np.maximum(count + count.T, 1))

    def collapse(self, P: Matrix) -> Matrix:
        """Fill in the entries outside the band that are needed, in place.

        p_kj = P[k, B] P[B, B]⁻¹ P[B, j], where B lists the states between k and j.
        """
        for k, between, targets in self._collapses:
            weights = solve(P[between[:, None], between], P[between, k])
            P[k, targets] = P[targets, k] = weights @ P[between[:, None], targets]
        return P

    def own(self, rows: Matrix) -> Vector:
        """This sensor's entries of the band, from its whole rows."""
        i, j = self.entries[self._name]
        return rows[np.searchsorted(self.core, i), j]

    def factor(self, P: Matrix) -> Vector:
        """Return this sensor's rows g of the factor of Z = P⁻¹, so that Σ g g' = Z over all rows.

        Each g g' is the inverse of a window of P, minus the inverse of that window without its
        last state.
        """
        rows = []
        for window in self._windows:
            block = P[window[:, None], window]
            if cholesky(block) is None:  # Too few iterations can leave the block indefinite.
                block = np.diag(np.abs(block.diagonal()))
            column = solve(block, np.eye(len(window))[-1])
            rows.append(column / np.sqrt(column[-1]))
        return np.concatenate([np.empty(0), *rows])

    def information(self, factors: Mapping[str, Vector]) -> Matrix:
        """This sensor's rows of Z."""
        G = np.zeros((self.size, self.size))
        for member, values in factors.items():
            G[self.factors[member]] = values
        return G[:, self.core].T @ G

    def relax(self, Z: Matrix, current: Matrix, target: Matrix, gamma: float) -> Matrix:
        """This sensor's rows after one over-relaxed Jacobi iteration on Z X = target."""
        # γ / m_ii, but never so large that Gershgorin's discs would allow divergence.
        # The discs are those of the scaled states, so that units do not matter.
        row_sums = np.abs(Z) @ self._scales / self._scales[self.core]
        steps = np.minimum(gamma / Z[np.arange(len(Z)), self.core], 1.9 / row_sums)
        return np.asarray(current[self.core] + steps[:, None] * (target - Z @ current))

    def _pairs(
        self, core: States, columns: list[States] | list[list[int]]
    ) -> tuple[States, States]:
        pairs = [(state, other) for state in core for other in columns[state]]
        return self.place(i for i, _ in pairs), self.place(j for _, j in pairs)

    def _plan(self, band: Band, known: set[int], near: States) -> None:
        """List the collapses in order of distance, so that each needs only earlier ones."""
        columns = np.flatnonzero((band.distance[near] <= 1).any(axis=0)).tolist()
        wanted = {
            (band.distance[k, j], k, j)
            for k in near.tolist()
            for j in columns
            if not band.within[k, j]
        }
        groups: dict[tuple[float, int, tuple[int, ...]], list[int]] = {}
        for distance, k, j in sorted(wanted):
            if j >= k and j in near:
                continue  # The collapse of (j, k) fills in this entry too.
            closer = (m for m in band.near[k] if m in known and band.distance[m, j] < distance)
            usable = (m for m in closer if band.within[m, j] or m in near)
            if between := band.clique(k, usable):
                groups.setdefault((distance, k, tuple(between)), []).append(j)
        for (_, k, members), targets in groups.items():
            self._collapses.append(
                (int(self.place([k])[0]), self.place(members), self.place(targets))
            )
