"""Numerical Jacobians, pole placement and clipping give the same result in any coordinates."""

import math

import numpy as np
import pytest
from oracle import assert_close

from estimation import ModelError, Plant, Sensor
from estimation.design.poles import place
from estimation.nonlinear import NonlinearPlant, NonlinearSensor

FRAMES = {
    "local": ([0, 0], [1, 1]),
    "UTM": ([5e5, 5.3e6], [1, 1]),
    "degrees": ([11.3, 47.8], [1.3e-5, 9e-6]),
    "mm and km": ([0, 0], [1e3, 1e-3]),
    "extreme": ([0, 0], [1e-12, 1e12]),
}


def curved(p):
    distance = math.hypot(p[0] - 3, p[1] + 4)
    return [distance, p[0] + 0.1 * math.sin(p[1]), math.exp(-(p @ p)), p[0] ** 3]


def curved_jacobian(p):
    offset = p - [3, -4]
    peak = -2 * p * math.exp(-(p @ p))
    return [offset / np.hypot(*offset), [1, 0.1 * math.cos(p[1])], peak, [3 * p[0] ** 2, 0]]


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    ("P0", "Q"), [(1, 0.01), (1e12, 0.01), (1e12, 0), (1e16, 0), (0, 0.01), (1, 1e-24)]
)
def test_a_numerical_jacobian_is_the_analytic_one(frame, P0, Q):
    origin, unit = map(np.array, FRAMES[frame])
    plant = Plant(np.eye(2), Q * np.diag(unit**2), origin, P0 * np.diag(unit**2))
    sensor = NonlinearSensor(plant, lambda x, k: curved((x - origin) / unit), 1)
    for p in np.array([[0, 0], [1e-13, -1e-9], [0.7, -1.2], [40, 25]]):
        _, C = sensor.linear(0, np.zeros(4), origin + unit * p)
        np.testing.assert_allclose(C * unit, curved_jacobian(p), rtol=3e-6, atol=3e-6)


def test_a_small_velocity_shows_in_a_large_position():
    plant = NonlinearPlant(
        lambda x, k: [x[0] + 0.01 * x[1], x[1]], np.diag([0, 1e-14]), [5.3e6, 0], np.diag([0, 1])
    )
    assert_close(plant.A, [[1, 0.01], [0, 1]], 1e-7)


def test_shifts_stay_within_the_domain():
    def logarithm(x, k):
        if x[0] <= 0:
            raise ModelError("outside the domain")
        return np.log(x)

    plant = Plant(1, 0, [1e-6], 1e12)
    assert NonlinearSensor(plant, logarithm, 1).C.item() == pytest.approx(1e6)
    assert NonlinearSensor(plant, lambda x, k: np.sqrt(x), 1).C.item() == pytest.approx(500)


@pytest.mark.parametrize("outputs", [1, 2, 3, 5])
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_placed_gain_depends_on_neither_units_nor_sensor_order(outputs, hidden, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 4)) / 2
    C = rng.normal(size=(outputs, 4))
    poles = np.array([0.2, 0.5 + 0.1j, 0.5 - 0.1j, 0.6])
    if hidden:  # The last mode is unobservable, in coordinates that do not show it.
        A[:3, 3] = C[:, 3] = 0
        poles[3] = A[3, 3]
        T = rng.normal(size=(4, 4))
        A = T @ A @ np.linalg.inv(T)
        C = C @ np.linalg.inv(T)
    movable = poles[: 4 - hidden]
    K = place(A, C, movable)
    assert_close(np.poly((np.eye(4) - K @ C) @ A), np.poly(poles), 1e-7)
    unit = 10 ** rng.uniform(-9, 9, 4)
    order = rng.permutation(outputs)
    scaled = place(unit[:, None] * A / unit, C[order] / unit, movable)
    assert_close(scaled / unit[:, None], K[:, order], 1e-6)


def test_poles_that_would_be_missed_are_refused():
    A = np.diag(np.linspace(0.9, 0.99, 14))
    with pytest.raises(ModelError, match="cannot be placed accurately"):
        place(A, np.ones((1, 14)), np.linspace(0.1, 0.5, 14).astype(complex))


@pytest.mark.parametrize("digits", [4, 6])
def test_a_rounded_covariance_is_clipped(digits):
    rng = np.random.default_rng(digits)
    for size in (2, 3, 6) * 10:
        G = rng.normal(size=(size, size // 2)) * 10 ** rng.uniform(-6, 6, (size, 1))
        typed = np.array([[float(f"{entry:.{digits}g}") for entry in row] for row in G @ G.T])
        plant = Plant(np.eye(size), typed, P0=typed)
        scale = np.sqrt(np.outer(typed.diagonal(), typed.diagonal()))
        assert len(plant.notes) == 2 * (np.linalg.eigvalsh(typed / scale)[0] < -1e-9)
        assert np.linalg.eigvalsh(plant.Q / scale)[0] > -1e-9
        assert_close(plant.P0 / scale, typed / scale, 30 * 10.0**-digits)


def test_a_clipped_R_is_definite_and_an_indefinite_one_is_refused():
    sensor = Sensor(np.eye(2), [[0.1111, 0.3334], [0.3334, 1]])
    assert sensor.notes
    assert np.linalg.eigvalsh(sensor.R)[0] > 0
    for typed in ([[1, 1.01], [1.01, 1]], [[1e6, 0], [0, -1e-9]], [[0, 1e-9], [1e-9, 1]]):
        with pytest.raises(ModelError, match="negative eigenvalue"):
            Plant(np.eye(2), typed)
