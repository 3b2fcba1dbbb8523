"""Times with units, MATLAB's matrices, lists of estimators, and the default estimators."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from launch import InputError
from launch.inputs.matlab_text import read_matlab_text
from launch.scenario import load
from launch.scenario.estimator_choice import listed_estimators


def config_of(scenario, **flags):
    return load(scenario, flags).builder.config


@pytest.mark.parametrize(
    ("period", "seconds"),
    [
        ("70ms", 0.07),
        ("0.25", 0.25),
        ("250 µs", 0.00025),
        ("2 mins", 120),
        ("1.5 Seconds", 1.5),
        ("1h", 3600),
        (timedelta(milliseconds=20), 0.02),
        (np.timedelta64(30_000_000, "ns"), 0.03),
    ],
)
def test_a_period_may_have_a_unit(cart, period, seconds):
    assert config_of(cart, period=period).period == seconds
    assert config_of(cart | {"period": period}).period == seconds


@pytest.mark.parametrize(
    ("period", "remedy"), [("5m", "min"), ("0,1", "point"), ("20Hz", "0.05s"), ("", "100ms")]
)
def test_a_period_that_is_unclear_is_refused(cart, period, remedy):
    with pytest.raises(InputError, match=f"^--period: .*{remedy}"):
        config_of(cart, period=period)


def test_the_other_times_may_have_units(cart):
    cart["sensors"][1]["clock"] = {"offset": "-20ms", "jitter": "500us"}
    cart["plant"] |= {"B": [0, 1], "u": {"kind": "step", "at": "0.5 min"}}
    config = config_of(cart)
    assert (config.sensors[1].clock.offset, config.sensors[1].clock.jitter) == (-0.02, 0.0005)
    assert config.plant.u["at"] == 30


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("[1 -.5; 0, 2e-1];", [[1, -0.5], [0, 0.2]]),
        ("[1 2 ...\n 3\n 4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("[[1. 2.]\n [3. 4.]]", [[1, 2], [3, 4]]),
        ("[1 2]'", [[1], [2]]),
        ("0.5*eye(2)", [[0.5, 0], [0, 0.5]]),
        ("diag([1 2]) * 3", [[3, 0], [0, 6]]),
        ("zeros(2, 1)", [[0], [0]]),
        ("ones(1,2)", [[1, 1]]),
    ],
)
def test_matlabs_spelling_is_read(text, matrix):
    assert read_matlab_text(text).tolist() == matrix


@pytest.mark.parametrize(
    "text", ["[1 2; 3]", "[1 dt]", "[1 - 2]", "[1 2", "[]", "[[1;2] [3;4]]", "eye(99999)"]
)
def test_a_bad_matrix_is_refused_under_its_key(cart, text):
    with pytest.raises(InputError, match=r"^plant\.A: (?!.*no such file)"):
        config_of(cart, set={"plant.A": text})


def test_a_files_name_may_start_with_a_bracket():
    assert read_matlab_text("[old] A.csv") is None


def test_a_scenario_in_matlabs_spelling_runs_like_one_with_lists(cart, run):
    cart["plant"] |= {"B": [[1, 0], [0, 2]], "u": [1, -1]}
    cart["correlations"] = [{"between": ["a", "b"], "R": [[0.1]]}]
    flags = {"algorithm": "local", "steps": 5}
    spelt = {
        "plant.A": "[1 0.1; 0 1]",
        "plant.B": "diag([1 2])",
        "plant.u": "[1; -1]",
        "plant.x0": "[0; 1]",
        "plant.Q": "0.01*eye(2)",
        "sensors[2].C": "[1 0; 1 1]",
        "sensors[2].R": "[1 .3; .3 2]",
        "correlations.R": "[0.1]",
    }
    expected = run(cart, **flags).summary["estimators"]
    assert run(cart, set=spelt, **flags).summary["estimators"] == expected


@pytest.mark.parametrize(
    "labels",
    [
        ["local", "flooding"],
        ["kalman:gate=6,follow=true", "ekf", "kalman:buffer=1"],
        ["luenberger:poles=[0.5,0.4]", "kalman"],
        ["local", "mine.py:Mine:names=a,b", "other.py:Other", "flooding"],
        ["a,b/mine.py:Mine"],
        ['mine.py:Mine:text="a,local"', "local"],
        ["mine.py:Mine:mode=a,local"],
        ["mine.py:Mine:gain=0.5", "local"],
    ],
)
def test_commas_separate_estimators_but_not_their_options(labels):
    assert listed_estimators("base", [",".join(labels)]) == labels


def test_a_misspelt_name_in_a_list_is_named(cart):
    assert config_of(cart, algorithm="local, flooding").estimators.nodes == ("local", "flooding")
    with pytest.raises(InputError, match=r'"floding" is not .* "flooding"'):
        config_of(cart, algorithm="local,floding")


def test_the_default_estimators_follow_the_model(cart, run):
    del cart["estimators"]
    assert list(run(cart).summary["estimators"]) == ["nodes/consensus-hybrid", "base/kalman"]
    correlated = cart | {"correlations": [{"between": ["a", "b"], "R": 0.1}]}
    assert list(run(correlated).summary["estimators"]) == ["nodes/flooding", "base/kalman"]
    random = cart | {"plant": cart["plant"] | {"A_noise": [[0.01, 0], [0, 0.01]]}}
    assert list(run(random).summary["estimators"]) == ["nodes/flooding", "base/kalman"]
    Path("model.py").write_text("def g(x):\n    return [x[0] + 0.1 * x[0] ** 2]\n")
    cart["sensors"][0] = {"id": "a", "g": "model.py:g", "R": 1}
    assert list(run(cart).summary["estimators"]) == ["nodes/consensus-hybrid", "base/ekf"]
    with pytest.raises(InputError, match="kalman cannot run"):
        run(cart, base="kalman")


@pytest.mark.parametrize("key", ["plant.u", "plant.A", "sensors[1].R", "sensors[1].g"])
def test_a_function_that_raises_is_named_after_its_key(cart, key):
    Path("own.py").write_text("def fails(k):\n    return 1 / 0\n")
    cart["plant"] |= {"B": [0, 1], "u": 1}
    if key.endswith("g"):
        del cart["sensors"][1]["C"]
    with pytest.raises(InputError) as caught:
        config_of(cart, set={key: "own.py:fails"})
    assert str(caught.value).startswith(f"{key}: own.py:fails raised ZeroDivisionError")
