import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_close, conditional
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from estimation import Buffer, Estimate, Information, Model, Plant, Sensor, add_information, update
from estimation.accuracy import nees


def random_model(rng, n=4, outputs=(1, 2, 3)):
    def covariance(size):
        G = rng.normal(size=(size, size))
        return G @ G.T + 0.1 * np.eye(size)

    plant = Plant(rng.normal(size=(n, n)) / 2, covariance(n), rng.normal(size=n), covariance(n))
    sensors = {
        f"s{i}": Sensor(rng.normal(size=(p, n)), covariance(p)) for i, p in enumerate(outputs)
    }
    return Model(plant, sensors)


def brute_force(model, step, readings):
    plant, sensors = model.plant, model.sensors
    rows = [(k, sensors[name].C, sensors[name].R, y) for k, name, y in readings]
    return conditional(plant.A, plant.Q, plant.x0, plant.P0, step, rows)


def test_agrees_with_statsmodels_when_parts_of_readings_are_missing():
    rng = np.random.default_rng(0)
    model = random_model(rng, outputs=[3])
    plant, sensor = model.plant, model.sensors["s0"]
    y = rng.normal(size=(60, 3))
    y[rng.random(y.shape) < 0.35] = np.nan
    theirs = KalmanFilter(3, 4, tolerance=0)
    theirs.bind(y)
    theirs["design"], theirs["obs_cov"] = sensor.C, sensor.R
    theirs["transition"], theirs["selection"], theirs["state_cov"] = plant.A, np.eye(4), plant.Q
    theirs.initialize_known(plant.x0, plant.P0)
    expected = theirs.filter()
    estimate = None
    for step, reading in enumerate(y):
        estimate = model.filter(step, estimate, {"s0": reading})
        assert_close(estimate.x, expected.filtered_state[:, step])
        assert_close(estimate.P, expected.filtered_state_cov[:, :, step])


@given(
    st.integers(0, 1000), st.lists(st.tuples(st.integers(0, 17), st.integers(0, 5)), max_size=40)
)
def test_any_arrival_order_with_duplicates_gives_the_conditional_mean(seed, deliveries):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    sent = [
        (k, name, rng.normal(size=s.outputs)) for k in range(6) for name, s in model.sensors.items()
    ]
    buffer, arrived = Buffer(model.filter, 6), set()
    for now in range(11):
        for index, delay in deliveries:
            if sent[index][0] + delay == now:
                assert buffer.add(*sent[index]) == (index not in arrived)
                arrived.add(index)
        estimate = buffer.close(now)
        x, P = brute_force(model, now, [sent[index] for index in arrived])
        assert_close(estimate.x, x)
        assert_close(estimate.P, P)


def test_the_buffer_redoes_only_what_changed_and_turns_away_what_is_too_old():
    calls = []
    buffer = Buffer(lambda step, previous, items: calls.append(step) or step, 3)
    for step in range(6):
        buffer.close(step)
    calls.clear()
    assert not buffer.add(3, "a", None)
    assert buffer.add(5, "a", None)
    buffer.close(6)
    assert calls == [5, 6]


def test_adding_a_pair_equals_updating_even_from_a_singular_prior():
    rng = np.random.default_rng(1)
    sensor, G = random_model(rng).sensors["s2"], rng.normal(size=(4, 2))
    prior, y = Estimate(rng.normal(size=4), G @ G.T), rng.normal(size=3)
    by_pair = add_information(prior, sensor.information(0, y))
    x, P = conditional(np.eye(4), np.eye(4), *prior, 0, [(0, sensor.C, sensor.R, y)])
    for estimate in (by_pair, update(prior, sensor.observation(0, y))):
        assert_close(estimate.x, x)
        assert_close(estimate.P, P)


def test_covariance_stays_symmetric_and_positive_and_memory_flat_in_a_long_hard_run():
    plant = Plant([[1, 1], [0, 1]], [[0, 0], [0, 1e-12]], P0=1e6)
    model = Model(plant, {"a": Sensor([1, 0], 1e-6)})
    buffer = Buffer(model.filter, 4)
    for step in range(20_000):
        buffer.add(step, "a", np.zeros(1))
        P = buffer.close(step).P
    assert (P == P.T).all()
    assert np.linalg.eigvalsh(P).min() > 0
    assert len(buffer._states) + len(buffer._items) <= 8


def test_a_numpy_weight_scales_a_pair():
    pair = np.float64(2) * Information(np.ones(2), np.eye(2))
    assert isinstance(pair, Information)
    assert pair.Y[0, 0] == 2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_nees_counts_only_uncertain_directions_in_any_units(unit):
    P, error = np.diag([4.0 * unit**2, 0, 1]), np.array([2.0 * unit, 0, 3])
    assert nees(error, P) == pytest.approx((1 + 9) / 2)
