import numpy as np
import pytest
from oracle import assert_close, columns
from references import built
from scipy.integrate import solve_ivp

import launch

A, C = np.array([[0.0, 0], [1, 0]]), np.array([[0.0, 1]])


def integrator(*base, **plant):
    return {
        "steps": 12,
        "period": 0.5,
        "plant": {"continuous": True, "A": A, "G": [1, 0], "Q": 1, **plant},
        "sensors": [{"C": C, "R_density": 4}],
        "estimators": {"base": list(base)},
    }


def test_the_steady_kalman_bucy_filter_matches_the_lecture_notes():
    gains = built(integrator("kalman-bucy")).gains()
    assert_close(gains["P"], [[2, 2], [2, 4]])
    assert_close(gains["L"], [[0.5], [1]])


@pytest.mark.parametrize("steady", [False, True])
def test_the_kalman_bucy_filter_solves_its_differential_equations(run, steady):
    name = f"kalman-bucy:steady={str(steady).lower()}"
    record = run(integrator(name, B=[1, 0.5], u=2, x0=[1, -1]), uplink="loss 30%")
    state = np.concatenate([[1, -1], [2, 2, 2, 4] if steady else [1, 0, 0, 1]])
    for y, fate in zip(record.readings["y0"][1:], record.packets["fate"][1:], strict=True):

        def slope(_, state, y=y, heard=fate == "delivered"):
            x, P = state[:2], state[2:].reshape(2, 2)
            L = P @ C.T / 4 * heard
            change = (A @ P + P @ A.T - L @ C @ P + np.diag([1, 0])) * (not steady)
            return np.concatenate([A @ x + [2, 1] + L @ (y - C @ x), change.ravel()])

        state = solve_ivp(slope, (0, 0.5), state, rtol=1e-11, atol=1e-12).y[:, -1]
    assert_close(record.states(f"base/{name}")[-1], state[:2], 1e-8)
    assert_close(columns(record.estimates, "var")[-1], state[[2, 5]], 1e-8)


@pytest.mark.parametrize(
    ("poles", "expected"),
    [
        ("[0.2, 0.5]", [0.2, 0.5]),
        ("0", [0, 0]),
        ('["0.5+0.2i", "0.5-0.2i"]', [0.5 + 0.2j, 0.5 - 0.2j]),
    ],
)
@pytest.mark.parametrize("sensors", [1, 3])
def test_the_error_has_the_poles_that_were_placed(cart, poles, expected, sensors):
    cart["sensors"], cart["estimators"] = (
        cart["sensors"][:sensors],
        {"base": [f"luenberger:poles={poles}"]},
    )
    observer = built(cart)
    model, gains = observer.model, observer.gains()
    for error in (
        (np.eye(2) - gains["K"] @ model.C) @ model.plant.A,
        model.plant.A - gains["L_predictor"] @ model.C,
    ):
        np.testing.assert_allclose(np.poly(error), np.poly(expected), atol=1e-9)


def test_a_continuous_plants_poles_are_in_the_s_plane():
    observer = built(integrator("luenberger:poles=[-1, -2]"))
    error = (np.eye(2) - observer.K @ C) @ observer.model.plant.A
    assert_close(np.sort(np.linalg.eigvals(error)), np.exp([-1, -0.5]))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("luenberger", "give its poles"),
        ("luenberger:poles=[0.1, 0.2, 0.3]", "give 2 poles"),
        ("luenberger:poles=[0.1, 1.2]", "inside the unit circle"),
        ('luenberger:poles=[0.1, "0.2j"]', "conjugate pairs"),
        ("kalman-bucy", "cannot serve a plant in discrete time"),
    ],
)
def test_an_observer_that_cannot_work_is_refused(run, cart, name, message):
    with pytest.raises(launch.InputError, match=message):
        run(cart, base=name)
