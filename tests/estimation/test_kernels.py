"""Each compiled kernel against its twin in numpy, on ordinary, hard and malformed arguments."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from estimation import Estimate, Information, Model, Plant, Sensor, Weights, fusion, kalman
from estimation.accuracy import nees
from estimation.factored import carried_root, is_well_conditioned
from estimation.gaussian import Observation
from estimation.linalg import is_semidefinite, kernels, symmetric

pytestmark = pytest.mark.skipif(kernels is None, reason="the kernels are not compiled")

# These cover each width of a block of columns, and both sides of each change to LAPACK.
SIZES = [1, 2, 3, 4, 6, 7, 8, 9, 13, 20, 32, 33, 44, 45, 64, 65]
USERS = [
    module
    for name, module in sys.modules.items()
    if name.startswith("estimation.") and hasattr(module, "kernels")
]


def covariance(rng, n, least=0.3):
    """A matrix whose least eigenvalue is `least`, and whose others are from 1 to 3."""
    directions = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return symmetric(directions * [least, *rng.uniform(1, 3, n - 1)] @ directions.T)


def arguments(rng, n, p):
    return SimpleNamespace(
        n=n,
        x=rng.normal(size=n),
        P=covariance(rng, n),
        v=rng.normal(size=n),
        M=covariance(rng, n),
        A=rng.normal(size=(n, n)),
        z=rng.normal(size=p),
        H=rng.normal(size=(p, n)),
        y=rng.normal(size=1),
        sensors={
            "b": Sensor(rng.normal(size=(p, n)), covariance(rng, p)),
            "a": Sensor(rng.normal(size=n), 0.5),
        },
    )


def averaged(a):
    heard = {"c": Information(a.x, a.M), "a": Information(a.v, a.M), "stranger": None}
    return Weights({"a": 0.3, "b": 0.1, "c": 0.2}).average(Information(a.x, a.P), heard)


def stacked(a):
    return Model(Plant(np.eye(a.n), 1.0), a.sensors).observation(0, {"a": a.y, "b": a.z})


# The kernel, the arrays that the call reads, and the call.
CALLS = {
    "predict": ("predict", "xPAM", lambda a: kalman.predict(Estimate(a.x, a.P), a.A, a.M)),
    "update": (
        "update",
        "xPzH",
        lambda a: kalman.update(Estimate(a.x, a.P), Observation(a.z, a.H)),
    ),
    "add information": (
        "add_information",
        "xPvM",
        lambda a: kalman.add_information(Estimate(a.x, a.P), Information(a.v, a.M)),
    ),
    "to a pair": ("invert", "xP", lambda a: Information.of(Estimate(a.x, a.P))),
    "from a pair": ("invert", "xP", lambda a: Information(a.x, a.P).estimate()),
    "pair about": (
        "invert",
        "xP",
        lambda a: fusion._pair_about(Estimate(a.v, a.M), Estimate(a.x, a.P)),
    ),
    "add": ("add_pairs", "xPvM", lambda a: Information(a.x, a.P) + Information(a.v, a.M)),
    "subtract": ("add_pairs", "xPvM", lambda a: Information(a.x, a.P) - Information(a.v, a.M)),
    "scale": ("scale_pair", "xP", lambda a: 0.3 * Information(a.x, a.P)),
    "average": ("average_pairs", "xPvM", averaged),
    "parse a pair": ("is_pair", "xP", lambda a: Information.parse((a.x, a.P), a.n)),
    "parse an estimate": ("is_pair", "xP", lambda a: Estimate.parse((a.x, a.P), a.n)),
    "semidefinite": ("is_covariance", "P", lambda a: is_semidefinite(a.P)),
    "conditioned": ("is_well_conditioned", "P", lambda a: is_well_conditioned(a.P)),
    "nees": ("nees", "xP", lambda a: nees(a.x, a.P)),
    "whiten": ("whiten", "yz", stacked),
    "reading's pair": ("information_vector", "z", lambda a: a.sensors["b"].information(0, a.z)),
}
EXACT = {"add", "subtract", "scale", "average", "parse a pair", "parse an estimate"}


def outcome(call, given, chosen):
    """What the call returns with these kernels, or the type of its error."""
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        for module in USERS:
            patch.setattr(module, "kernels", chosen)
        try:
            return call(given)
        except Exception as error:
            return type(error)


def assert_twins_agree(name, given, tolerance=1e-11):
    call = CALLS[name][2]
    compiled = outcome(call, given, kernels)
    twin = outcome(call, given, None)
    assert type(compiled) is type(twin)
    if isinstance(twin, (type, bool)):
        assert compiled is twin
        return
    parts = zip(compiled, twin, strict=True) if isinstance(twin, tuple) else [(compiled, twin)]
    for ours, theirs in parts:
        assert type(ours) is type(theirs)
        assert np.shape(ours) == np.shape(theirs)
        assert (carried_root(ours) is None) == (carried_root(theirs) is None)
        if name in EXACT:
            np.testing.assert_array_equal(ours, theirs)
        else:
            size = np.abs(np.nan_to_num(theirs, posinf=0, neginf=0)).max(initial=0)
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * size)


def with_last(array, value):
    changed = array.copy()
    changed.flat[-1] = value
    return changed


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


LAYOUTS = [
    np.asfortranarray,
    unaligned,
    lambda array: array.repeat(2, axis=-1)[..., ::2],
    lambda array: array[::-1].copy()[::-1],
]
MALFORMED = [
    lambda array: array.astype(">f8"),
    lambda array: (100 * array).astype(np.int16),
    lambda array: array[:-1],
    lambda array: array[..., :-1],
    lambda array: array[None],
    lambda array: array[..., None],
    lambda array: np.array(1.0),
    lambda array: array.tolist(),
    lambda array: None,
    lambda array: with_last(array, np.nan),
    lambda array: with_last(array, np.inf),
    lambda array: with_last(array, 0),
    np.negative,
    np.zeros_like,
]


@pytest.mark.parametrize("name", CALLS)
def test_a_kernel_takes_ordinary_arguments_and_agrees_with_its_twin(name):
    kernel, _, call = CALLS[name]
    results = []

    def watched(*given):
        results.append(getattr(kernels, kernel)(*given))
        return results[-1]

    rng = np.random.default_rng(1)
    for n in SIZES:
        for p in (1, n // 2 + 1, n + 2):
            given = arguments(rng, n, p)
            assert_twins_agree(name, given)
            results.clear()
            outcome(call, given, SimpleNamespace(**vars(kernels) | {kernel: watched}))
            assert results[-1] is not None
            assert results[-1] is not False


@pytest.mark.parametrize("name", CALLS)
def test_no_bit_depends_on_how_an_array_is_stored_and_no_argument_is_changed(name):
    _, used, call = CALLS[name]
    given = arguments(np.random.default_rng(2), 9, 3)
    before = {key: getattr(given, key).copy() for key in used}
    expected = call(given)
    np.testing.assert_equal({key: getattr(given, key) for key in used}, before)
    for layout in LAYOUTS:
        vars(given).update({key: layout(array) for key, array in before.items()})
        np.testing.assert_equal(call(given), expected)


@pytest.mark.parametrize("name", CALLS)
def test_malformed_arguments_give_what_the_twin_gives(name):
    rng = np.random.default_rng(3)
    for n in (2, 5):
        ordinary = vars(arguments(rng, n, 2))
        for key in CALLS[name][1]:
            for spoil in MALFORMED:
                assert_twins_agree(name, SimpleNamespace(**ordinary | {key: spoil(ordinary[key])}))


@pytest.mark.parametrize(
    "name", ["parse a pair", "semidefinite", "conditioned", "predict", "update"]
)
@pytest.mark.parametrize("least", [1e-4, 1e-8, 0, -1e-11, -1e-7, -1])
def test_both_find_the_same_matrices_indefinite_or_ill_conditioned(name, least):
    rng = np.random.default_rng(4)
    for n in (2, 5, 20, 50):
        given = arguments(rng, n, 1)
        given.A = np.eye(n)
        given.M = np.zeros((n, n))
        # The second matrix is just on one side or the other of diagonal dominance.
        for P in (covariance(rng, n, least), np.eye(n) * (1 + least) - 1 / n):
            for units in (np.ones(n), 10 ** rng.uniform(-4, 4, n)):
                given.P = P * np.outer(units, units)
                assert_twins_agree(name, given, tolerance=1e-9)


@pytest.mark.parametrize("n", [2, 9, 50])
def test_a_matrix_with_any_one_entry_spoilt_is_refused(n):
    rng = np.random.default_rng(5)
    for row, column in rng.integers(n, size=(20, 2)):
        Y = np.eye(n)
        Y[row, column] = -0.1
        with pytest.raises(ValueError, match="semidefinite"):
            Information.parse((np.zeros(n), Y), n)


def test_a_state_with_no_variance_may_have_no_covariance():
    with pytest.raises(ValueError, match="semidefinite"):
        Estimate.parse((np.zeros(2), np.array([[0, 0.1], [0.1, 1]])), 2)


@pytest.mark.parametrize("least", [1e-5, 1e-14])
def test_nees_leaves_out_the_same_directions(least):
    rng = np.random.default_rng(6)
    for n in (2, 20):
        given = arguments(rng, n, 1)
        given.P = covariance(rng, n, least)
        assert_twins_agree("nees", given, tolerance=1e-9)


def test_a_subclass_of_sensor_keeps_its_own_way_of_reading():
    class Biased(Sensor):
        def linear(self, step, reading, about):
            return reading - 1, self.C

    model = Model(Plant([[1.0]], 1.0), {"a": Biased([1.0], 1.0)})
    assert model.observation(0, {"a": np.array([3.0])}).z == [2.0]
    assert model.sensors["a"].information(0, np.array([3.0])).eta == [2.0]
