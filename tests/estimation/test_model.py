import numpy as np
import pytest

from estimation import Graph, Model, ModelError, Plant, Sensor, Setting
from estimation.analysis import require_invertible_priors, undetectable_modes
from estimation.identification import fit_random_walk

EYE = np.eye(2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Plant([[1, 2, 3], [4, 5, 6]], 1), "A is 2x3. It must be square"),
        (lambda: Plant([[1, 2], [3]], 1), "A has rows of different lengths"),
        (lambda: Plant([[1, "x"], [3, 4]], 1), "A must hold real numbers"),
        (lambda: Plant([[np.nan]], 1), "A holds nan"),
        (lambda: Plant(EYE, [1, 2]), "Q is a list of 2, but the plant has 2 states"),
        (lambda: Plant(EYE, [[1]]), "Q is 1x1"),
        (lambda: Plant(EYE, [[1, 0.5], [0.4, 1]]), "Q is not symmetric"),
        (lambda: Plant(EYE, [[1e-12, 2e-12], [2e-12, 1e-12]]), "Q has a negative eigenvalue"),
        (lambda: Plant(EYE, -1e-20), "Q has a negative eigenvalue"),
        (lambda: Plant(EYE, 1, x0=3), "x0 is one number"),
        (lambda: Sensor([1, 0], 0), "R is singular"),
        (lambda: Sensor(EYE, [[1, 1], [1, 1]]), "R is singular"),
        (lambda: Sensor(EYE, 1).observation(0, np.ones((2, 1))), "the reading is 2x1"),
        (lambda: Model(Plant(EYE, 1), {"a": Sensor([1, 2, 3], 1)}), r"sensors\[0\].C is 1x3"),
    ],
)
def test_a_malformed_model_is_refused_by_name(build, message):
    with pytest.raises(ModelError, match=message):
        build()


def test_columns_scalars_and_round_off_are_taken_as_meant():
    plant = Plant(EYE, [[2e12, 1e12 + 1e-3], [1e12, 2e12]], x0=[[1], [2]], P0=3)
    assert plant.x0.shape == (2,)
    assert (plant.Q == plant.Q.T).all()
    assert (plant.P0 == 3 * EYE).all()


def test_only_hidden_modes_that_do_not_decay_are_undetectable():
    model = Model(Plant(np.diag([1.3, 0.5, 1.1]), 1), {"a": Sensor([0, 0, 1e-9], 1)})
    assert undetectable_modes(model) == [(1.3, (0,))]
    cart = Plant([[1, 0.1], [0, 1]], 1)
    assert undetectable_modes(Model(cart, {"a": Sensor([1, 0], 1)})) == []
    assert undetectable_modes(Model(cart, {"a": Sensor([0, 1], 1)})) == [(1, (0,))]


@pytest.mark.parametrize(
    ("plant", "refusal"),
    [
        (Plant(EYE, 1, P0=0), "P0 is singular"),
        (Plant([[1, 0], [0, 0]], np.diag([1, 0])), "singular by step 1"),
        (Plant([[1, 0.1], [0, 1]], np.diag([0, 1])), None),
        (Plant(EYE, 0), None),
    ],
)
def test_information_forms_are_refused_only_where_a_prior_would_be_singular(plant, refusal):
    model = Model(plant, {"a": Sensor([1, 1], 1)})
    setting = Setting(model=model, graph=Graph("a", []), steps=100)
    if refusal is None:
        assert require_invertible_priors(setting) is None
    else:
        with pytest.raises(ModelError, match=refusal):
            require_invertible_priors(setting)


def test_a_silent_neighbours_weight_stays_at_home():
    star = Graph("habc", [arc for leaf in "abc" for arc in (("h", leaf), (leaf, "h"))])
    setting = Setting(model=Model(Plant(1, 1), dict.fromkeys("habc", Sensor(1, 1))), graph=star)
    weights = setting.weights("h")
    assert weights.average(np.array([4.0]), {"a": np.array([8.0])}) == [5.0]
    assert setting.weights("a").neighbours == {"h": 0.25}


def test_parts_respect_direction():
    assert Graph("abc", [("a", "b"), ("b", "a"), ("b", "c")]).parts() == [["a", "b"], ["c"]]


def test_the_fit_recovers_a_correlated_walk_from_gappy_readings():
    rng = np.random.default_rng(0)
    Q, R = np.array([[1, 0.8, 0.7], [0.8, 1, 0.7], [0.7, 0.7, 2]]), 0.25
    values = rng.multivariate_normal(np.zeros(3), Q, 40_000).cumsum(axis=0)
    values += rng.normal(scale=R**0.5, size=values.shape)
    values[rng.random(values.shape) < 0.05] = np.nan
    fit = fit_random_walk(values)
    # Sampling error is about 0.02, and shrinkage adds as much.
    np.testing.assert_allclose(fit.Q, Q, atol=0.08)
    np.testing.assert_allclose(fit.R, R, atol=0.05)


def test_a_sensor_that_was_silent_or_stuck_is_taken_to_be_like_the_others():
    values = np.random.default_rng(0).normal(size=(50, 4)).cumsum(axis=0)
    values[:, 2], values[:, 3] = np.nan, 7.0
    fit = fit_random_walk(values)
    assert np.linalg.eigvalsh(fit.P0).min() > 0
    assert fit.x0[3] == 7
    assert fit.P0[2, 2] > fit.P0[0, 0]
