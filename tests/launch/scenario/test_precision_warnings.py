import pytest


def precision_warnings(result):
    return [warning for warning in result.summary["warnings"] if warning.startswith("Precision")]


def test_a_diffuse_prior_within_the_limits_runs_without_a_warning(run, cart):
    cart["plant"].update(P0=1e12, Q=[[2.5e-5, 5e-4], [5e-4, 1e-2]])
    cart["sensors"] = [{"C": [[1, 0]], "R": 1e-4}] * 2
    result = run(cart)
    assert not precision_warnings(result)
    for row in result.summary["estimators"].values():
        assert row["mse"] == pytest.approx(result.summary["reference"]["central_mse"], rel=1e-4)


@pytest.mark.parametrize(
    ("P0", "options", "words"),
    [
        (1e22, {}, "in the central reference"),
        (1e12, {"algorithm": "two-stage", "rounds": 2}, "in two-stage: P0 is"),
        (1e12, {"fault": ["1: kill base", "2: restart base"]}, "base station restarts"),
    ],
)
def test_a_prior_beyond_an_estimators_limit_is_named(run, cart, P0, options, words):
    cart["plant"]["P0"] = P0
    (warning,) = precision_warnings(run(cart, steps=3, **options))
    assert words in warning
    assert "Lower P0" in warning


def test_sensors_too_unequal_for_a_sum_of_pairs_are_named(run, cart):
    cart["sensors"] = [{"C": [[1, 1]], "R": 1e-14}, {"C": [[1, -1]], "R": 1}]
    (warning,) = precision_warnings(run(cart, steps=3, algorithm="consensus-measurements"))
    assert "Raise the smallest R" in warning


def test_a_state_too_far_from_the_origin_is_named(run, cart):
    cart["plant"]["x0"] = [1e14, 0]
    (warning,) = precision_warnings(run(cart, steps=3))
    assert "Move the origin" in warning
