"""Every estimator under shifts, rescalings and reorderings, and against 60-digit arithmetic."""

from dataclasses import dataclass, replace
from zlib import crc32

import mpmath
import numpy as np
import pytest

from basestation.estimators import ESTIMATORS
from basestation.station import Station
from estimation import Estimate, Graph, Information, Model, Plant, Sensor, Setting, kalman
from estimation.accuracy import nees
from estimation.analysis import undetectable_modes
from estimation.chain import Chain
from estimation.factored import carried_root
from estimation.feeds import FEEDS
from estimation.gaussian import Observation
from estimation.graph import Tree
from estimation.schedule import Schedule
from launch.results.metrics.central_filter import CentralFilter
from launch.system.restart import from_model
from netem.codec import decode, encode
from nodes.algorithms import ALGORITHMS
from nodes.node import Node

STEPS = 7
ONE_UPLINK = {"two-gain", "chain-gain", "jump-gain", "jump-lmmse", "luenberger"}
# By their definitions, these weigh the state's mean against its readings.
DEPEND_ON_THE_ORIGIN = {"consensus-estimates", "consensus-vector", "jump-lmmse", "two-stage"}
OPTIONS = {"luenberger": {"poles": [0.1, 0.3, 0.5]}, "ekf": {"gate": 2.0}}

mp = mpmath.mp.clone()
mp.dps = 60
exact = np.vectorize(mp.mpf, otypes=[object])


def inverse(M):
    return np.array((mp.matrix(M.tolist()) ** -1).tolist(), object)


@dataclass
class Problem:
    """Three states, read by sensors on a line, with the readings of one simulation."""

    A: np.ndarray
    Q: np.ndarray
    P0: np.ndarray
    x0: np.ndarray
    u: np.ndarray
    C: dict
    R: dict
    y: dict = None
    continuous: bool = False
    correlations: dict = None
    arcs: tuple = ("ab", "ba", "bc", "cb")

    def simulated(self, seed):
        rng = np.random.default_rng(seed)
        x = self.x0 + np.sqrt(self.P0.diagonal()) * rng.normal(size=3)
        y = {name: [] for name in self.C}
        for _ in range(STEPS):
            for name, C in self.C.items():
                y[name].append(C @ x + self.R[name] ** 0.5 * rng.normal(size=len(C)))
            x = self.A @ x + self.u + rng.multivariate_normal(np.zeros(3), self.Q)
        return replace(self, y=y)

    def shifted(self, by):
        y = {name: [each + self.C[name] @ by for each in ys] for name, ys in self.y.items()}
        drift = 0 if self.continuous else by
        return replace(self, x0=self.x0 + by, u=self.u + drift - self.A @ by, y=y)

    def rescaled(self, by):
        return replace(
            self,
            A=self.A * by[:, None] / by,
            Q=self.Q * np.outer(by, by),
            P0=self.P0 * np.outer(by, by),
            x0=self.x0 * by,
            u=self.u * by,
            C={name: C / by for name, C in self.C.items()},
        )

    def reordered(self):
        return replace(self, C=dict(reversed(self.C.items())))

    def setting(self, tree=False):
        inputs = {"B": np.eye(3), "u": self.u} if self.u.any() else {}
        plant = Plant(self.A, self.Q, self.x0, self.P0, **inputs)
        if self.continuous:
            plant.sampled(0.1)
        sensors = {name: Sensor(C, self.R[name]) for name, C in self.C.items()}
        arcs = [tuple(arc) for arc in self.arcs if set(arc) <= set(sensors)]
        graph = Graph(sensors, arcs)
        return Setting(
            model=Model(plant, sensors, self.correlations),
            graph=graph,
            rounds=3,
            steps=STEPS,
            tree=Tree(graph, "b") if tree else None,
            uplink=lambda name: Chain.gilbert(0.3, 2),
        )


def problem(seed, P0=1.0, R=0.5, Q=None):
    """No sensor is aligned with an axis, and the three together see only two directions."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, 1, 3))
    return Problem(
        A=np.diag([0.9, 0.7, 0.5]) + 0.08 * rng.normal(size=(3, 3)),
        Q=R * np.diag([0.2, 0.1, 0.3]) if Q is None else Q,
        P0=np.diag(P0 * np.ones(3)),
        x0=np.zeros(3),
        u=np.zeros(3),
        C={"a": first, "b": second, "c": first},
        R={"a": R, "b": 2 * R, "c": R / 2},
    ).simulated(seed)


def delivered(sender, receiver, step, slot):
    return crc32(f"{sender}{receiver}{step}{slot}".encode()) % 4 > 0


def estimates(label, case, lossy=False, tree=False, late=0):
    """Run one estimator through real messages. Return its (x, P or None) by step and place."""
    setting = replace(case.setting(tree), uplink_delay=late)
    options = OPTIONS.get(label, {})
    if label in ALGORITHMS:
        built = {name: ALGORITHMS[label](setting, name, **options) for name in case.C}
        nodes = {name: Node(setting, name, {label: built[name]}, {}) for name in case.C}
        station = None
    else:
        estimator = ESTIMATORS[label](setting, **options)
        feed = FEEDS[estimator.needs]
        nodes = {name: Node(setting, name, {}, {"f": feed(setting, name)}) for name in case.C}
        station = Station(setting, {label: estimator}, {label: "f"})
    results = {}
    uplinks = {}
    for step in range(STEPS):
        for name, node in nodes.items():
            node.begin(step, case.y[name][step])
        for slot in range(setting.rounds):
            sent = [packet for node in nodes.values() for packet in node.send(slot)]
            for name in [*nodes, "base"]:
                arrived = [p for p in sent if name in p.to]
                arrived = [p for p in arrived if not lossy or delivered(p.sender, name, step, slot)]
                if name in nodes:
                    nodes[name].receive(slot, arrived)
                    assert not nodes[name].mailbox.rejected
                    continue
                for packet in arrived:
                    uplinks.setdefault(step + late * (step == 0), []).append(packet)
        if station:
            station.begin(step, None)
            station.receive(0, uplinks.get(step, []))
            assert not station.mailbox.rejected
        for name, participant in ({"base": station} if station else nodes).items():
            (result,) = participant.finish()
            x, P = result if isinstance(result, tuple) else (result, None)
            states = getattr(participant.estimators[label], "states", None)
            results[step, name] = (x, P, list(range(3) if states is None else states))
    return results


def predicted(case, x, P):
    A = exact(case.A)
    return A @ x + exact(case.u), A @ P @ A.T + exact(case.Q)


def pair(case, name, step):
    C = exact(case.C[name])
    return C.T @ exact(case.y[name][step]) / case.R[name], C.T @ C / case.R[name]


def exact_filter(case, names):
    """The Kalman filter on some sensors, in covariance form, so that P may be singular."""
    model = case.setting().model
    rows = np.concatenate([np.arange(model.outputs)[model.rows[name]] for name in names])
    C, R = exact(model.C[rows]), exact(model.R[np.ix_(rows, rows)])
    x, P = exact(case.x0), exact(case.P0)
    for step in range(STEPS):
        K = P @ C.T @ inverse(C @ P @ C.T + R)
        x = x + K @ (exact(np.concatenate([case.y[name][step] for name in names])) - C @ x)
        P = P - K @ C @ P
        yield x, P
        x, P = predicted(case, x, P)


def exact_consensus(case, label):
    """The consensus filters from their definitions, on the lossy line."""
    names = list(case.C)
    priors = dict.fromkeys(names, (exact(case.x0), exact(case.P0)))
    central = [P for _, P in exact_filter(case, names)]
    alone = {name: [P for _, P in exact_filter(case, [name])] for name in names}
    memory = {}
    results = {}
    for step in range(STEPS):
        own = {name: np.column_stack(pair(case, name, step)) for name in names}
        values = {}
        before = {}
        for name, (x, P) in priors.items():
            Y = inverse(P)
            before[name] = np.column_stack([Y @ x, Y])
            s, S = pair(case, name, step)
            values[name] = {
                "consensus-information": before[name] + own[name],
                "consensus-hybrid": before[name] + 3 * own[name],
                "consensus-measurements": own[name],
                "dynamic-consensus": own[name] + memory.get(name, 0),
                "kalman-consensus": x,
                "column-gain": x + 3 * central[step] @ (s - S @ x),
                "own-gain": x + 3 * alone[name][step] @ (s - S @ x),
            }[label]
        for slot in range(3):
            old = dict(values)
            for sender, name in ("ab", "ba", "bc", "cb"):
                if delivered(sender, name, step, slot):
                    values[name] = values[name] + (old[sender] - old[name]) / 3
        for name, value in values.items():
            if label.endswith("gain"):
                x, P = value, (central if label == "column-gain" else alone[name])[step]
            elif label == "kalman-consensus":
                s, S = pair(case, name, step)
                P = alone[name][step]
                x = value + P @ (s - S @ value)
            else:
                if label in ("consensus-measurements", "dynamic-consensus"):
                    memory[name] = (value - own[name]) / 2
                    value = before[name] + 3 * value
                P = inverse(value[:, 1:])
                x = P @ value[:, 0]
            results[step, name] = x, P
            priors[name] = predicted(case, x, P)
    return results


def assert_agrees(result, reference, singular=False):
    """The error is under 1e-3 standard deviations in every direction, and not only on the axes."""
    x, P, *_ = result
    right_x, right_P = reference
    error = exact(x) - right_x
    variances = right_P.diagonal().astype(float)
    assert (error.astype(float) ** 2 <= 1e-6 * variances + 1e-30).all()
    if not singular:
        assert error @ inverse(right_P) @ error < 1e-6
    if P is not None:
        assert np.array(P).diagonal() == pytest.approx(variances, rel=1e-4, abs=1e-30)


def far_away(case):
    return case.shifted(np.array([5e6, 4e5, -3e6]))


HARD = {
    "diffuse": lambda ratio: problem(1, P0=ratio * 1e-4, R=1e-4),
    "one unknown state": lambda ratio: problem(2, P0=np.array([1, 1, ratio]), R=1.0),
    "precise sensors": lambda ratio: problem(3, R=1 / ratio, Q=0.1 * np.eye(3)),
    "one precise sensor": lambda ratio: replace(
        problem(4), R={"a": 1.0, "b": 1 / ratio, "c": 1.0}
    ).simulated(4),
    "rank-one Q": lambda ratio: problem(5, P0=ratio, R=1.0, Q=np.outer(*[[0.5, 1, 0.25]] * 2)),
    "map coordinates": lambda ratio: far_away(problem(6, P0=ratio * 1e-6, R=1e-6)),
    "mixed units": lambda ratio: problem(7, P0=ratio).rescaled(np.array([1e6, 1, 1e-6])),
}
FUSIONS = [label for label in ESTIMATORS if label.startswith("fusion")]


@pytest.mark.parametrize("ratio", [1e6, 1e16])
@pytest.mark.parametrize("kind", HARD)
def test_the_filters_on_readings_agree_with_sixty_digits(kind, ratio):
    case = HARD[kind](ratio)
    central = list(exact_filter(case, "abc"))
    for label in ("kalman", "kalman-resend", "flooding"):
        for (step, _), result in estimates(label, case).items():
            assert_agrees(result, central[step])
    for (step, _), result in estimates("kalman", case, late=2).items():
        if step >= 2:
            assert_agrees(result, central[step])
    for label, names in (("local", "a"), ("neighbourhood", "ab")):
        results = estimates(label, case)
        for step, reference in enumerate(exact_filter(case, names)):
            assert_agrees(results[step, "a"], reference)
    reference = CentralFilter(case.setting().model, STEPS)
    for step in range(STEPS):
        x, variances = reference.advance(step, {name: y[step] for name, y in case.y.items()})
        assert_agrees((x, np.diag(variances)), central[step])


@pytest.mark.parametrize("label", FUSIONS)
@pytest.mark.parametrize("kind", HARD)
def test_the_fusions_agree_with_sixty_digits(kind, label):
    for ratio in (1e6, 1e12):
        case = HARD[kind](ratio)
        central = list(exact_filter(case, "abc"))
        for tree in (False, True):
            for (step, _), result in estimates(label, case, tree=tree).items():
                assert_agrees(result, central[step])


@pytest.mark.parametrize(
    "label",
    [
        "consensus-information",
        "consensus-hybrid",
        "consensus-measurements",
        "dynamic-consensus",
        "kalman-consensus",
        "column-gain",
        "own-gain",
    ],
)
@pytest.mark.parametrize("kind", HARD)
def test_the_consensus_filters_agree_with_sixty_digits(kind, label):
    case = HARD[kind](1e12)
    reference = exact_consensus(case, label)
    central = list(exact_filter(case, "abc"))
    for key, result in estimates(label, case, lossy=True).items():
        x, P = reference[key]
        if result[1] is None:
            # It reports no covariance, and its actual error can be a million times what P says.
            excess = x - central[key[0]][0]
            P = P + np.diag(excess**2)
        assert_agrees(result, (x, P))


@pytest.mark.parametrize(
    "label", ["consensus-ratio", "consensus-vector", "consensus-estimates", "two-stage"]
)
@pytest.mark.parametrize("kind", HARD)
def test_two_neighbours_agree_with_sixty_digits_of_the_central_filter(kind, label):
    case = HARD[kind](1e12)
    case = replace(case, C={name: case.C[name] for name in "ab"})
    central = list(exact_filter(case, "ab"))
    for (step, _), result in estimates(label, case).items():
        assert_agrees(result, central[step])


def test_a_singular_diffuse_prior_with_correlated_noise_agrees_with_sixty_digits():
    case = problem(8, P0=np.array([1e16, 0, 1e16]), R=1.0, Q=np.diag([0, 0, 0.1]))
    case = replace(case, correlations={("a", "b"): 0.9})
    results = estimates("kalman", case)
    for step, reference in enumerate(exact_filter(case, "abc")):
        assert_agrees(results[step, "base"], reference, singular=True)


def test_a_sensor_that_restarts_keeps_the_small_variances_of_a_diffuse_prediction():
    case = replace(problem(9, P0=1e16), A=np.array([[0.6, 0.4, 0], [0.4, 0.6, 0], [0, 0.1, 0.2]]))
    x, P = exact(case.x0), exact(case.P0)
    for _ in range(20):
        x, P = predicted(case, x, P)
    prior = from_model(case.setting(), 20).model.plant.prior(20, None)
    error = np.array([1.0, -1.0, 0.5])
    right = float(exact(error) @ inverse(P) @ exact(error)) / 3
    assert nees(error, prior.P) == pytest.approx(right, rel=1e-5)


def test_a_gate_finds_an_outlier_under_a_diffuse_prior():
    case = problem(10, P0=1e16, R=1.0)
    case.C["b"] = case.C["a"]
    case = case.simulated(10)
    case.y["b"][0] = case.y["b"][0] + 30
    gate = ESTIMATORS["kalman"](case.setting(), gate=5).gate
    gate.filter(0, None, {name: y[0] for name, y in case.y.items()})
    assert gate.take_failures() == [(0, "b")]


def suited_to(label):
    case = problem(11, R=1e-6, P0=1e-5)
    if label in ONE_UPLINK:
        return replace(case, C={"a": np.vstack([case.C["a"], case.C["b"]])}).simulated(11)
    if label.startswith("reduced-order"):
        A = 0.6 * np.eye(3) + 0.15 * (np.eye(3, k=1) + np.eye(3, k=-1))
        rows = np.array([[[1, 0.5, 0]], [[0.3, 1, 0.4]], [[0, 0.2, 1]]])
        C = dict(zip("abc", rows, strict=True))
        return replace(case, A=A, C=C, arcs=(*case.arcs, "ac", "ca")).simulated(11)
    return replace(case, A=case.A - np.eye(3), continuous=True) if label == "kalman-bucy" else case


@pytest.mark.parametrize("change", ["shift", "scale", "order"])
@pytest.mark.parametrize("label", [*ALGORITHMS, *ESTIMATORS])
def test_no_estimate_depends_on_the_origin_the_units_or_the_order(label, change):
    case = suited_to(label)
    offset, scale = np.zeros(3), np.ones(3)
    if change == "shift":
        if label in DEPEND_ON_THE_ORIGIN:
            pytest.skip("it depends on the origin by its definition")
        offset = np.array([5e6, 4e5, -3e6])
    if change == "scale":
        scale = np.array([1e-6, 1e7, 1.0])
    changed = case.reordered() if change == "order" else case.shifted(offset).rescaled(scale)
    results = estimates(label, changed, lossy=True)
    for key, (x, P, states) in estimates(label, case, lossy=True).items():
        other_x, other_P, _ = results[key]
        units = scale[states]
        # The standard deviations are about 1e-3.
        tolerance = 1e-7 if change == "shift" else 1e-10
        assert other_x / units - offset[states] == pytest.approx(x, abs=tolerance, rel=0)
        if P is not None:
            assert other_P / np.outer(units, units) == pytest.approx(P, abs=1e-3 * tolerance)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_detectability_does_not_depend_on_units(unit):
    def modes(A, C):
        by = np.array([1.0, unit])
        plant = Plant(np.array(A) * by[:, None] / by, np.diag(by**2))
        return undetectable_modes(Model(plant, {"a": Sensor(np.array(C) / by, 1.0)}))

    assert not modes([[1, 0.1], [0, 1]], [[1, 0]])
    assert not modes([[1, 0], [0, 1.1]], [[1, 1]])
    assert modes([[1, 0.1], [0, 1]], [[0, 1]])
    assert modes([[1, 0], [0, 1]], [[1, 1]])
    assert modes([[-1, np.sin(np.pi)], [-np.sin(np.pi), -1]], [[1, 0]])


def test_a_schedule_waits_for_a_state_in_small_units():
    plant = Plant(np.diag([0.1, 1.0]), np.diag([1e12, 1e-16]), P0=np.diag([1e12, 1e-12]))
    model = Model(plant, {"a": Sensor(np.eye(2), np.diag([1e12, 1e-12]))})
    estimate = None
    for step in range(60):
        estimate = model.filter(step, estimate, model.scheduled(step))
    _, P = Schedule(Setting(model=model, graph=Graph("a", []))).at(59)
    assert P[1, 1] == pytest.approx(estimate.P[1, 1], rel=1e-9, abs=0)


def test_a_root_is_carried_and_sent_only_while_it_is_needed():
    reading = Observation(np.array([1.0]), np.array([[1.0, 1.0]]))
    ordinary = kalman.update(Estimate(np.zeros(2), np.eye(2)), reading)
    assert type(ordinary.P) is np.ndarray
    assert len(ordinary.message()) == len(Information.of(ordinary).message()) == 2
    hard = kalman.update(Estimate(np.zeros(2), 1e16 * np.eye(2)), reading)
    received = Estimate.parse(decode(encode(hard.message())), 2)
    assert nees(np.ones(2), received.P) == pytest.approx(2.0)
    assert type(2 * hard.P) is np.ndarray
    resolved = kalman.update(hard, Observation(np.array([1.0]), np.array([[1.0, -1.0]])))
    assert type(resolved.P) is np.ndarray
    hard.P[0, 0] *= 2
    assert carried_root(hard.P) is None


@pytest.mark.parametrize("root", [np.ones((2, 2)), np.eye(3), np.ones(2), "L", np.zeros((2, 0))])
def test_a_message_with_a_wrong_root_is_refused(root):
    with pytest.raises(ValueError, match="square root"):
        Estimate.parse((np.zeros(2), np.eye(2), root), 2)
    with pytest.raises(ValueError, match="square root"):
        Information.parse((np.zeros(2), np.eye(2), np.zeros(2), root), 2)
