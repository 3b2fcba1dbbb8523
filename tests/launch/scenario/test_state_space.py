"""Models that come from other tools."""

import json
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_close
from scipy import signal, sparse
from scipy.io import savemat

import launch

A, B, C = np.array([[0, 1], [-4, -1]]), np.array([[0], [1]]), np.array([[1, 0], [1, 1]])


def scenario(plant, sensors=({"R": 1}, {"R": 1})):
    return {
        "steps": 8,
        "plant": {"Q": 0.5, "u": 1, **plant},
        "sensors": list(sensors),
        "estimators": {"base": ["kalman"]},
    }


@pytest.fixture
def expected(run):
    plain = scenario({"A": A, "B": B, "continuous": True}, [{"C": row, "R": 1} for row in C])
    return run(plain).states("base/kalman")


def test_matrices_from_files_of_every_kind(run, expected):
    savemat(
        "m.mat", {"A": sparse.csc_matrix(A), "B": B.astype("uint8"), "C": C, "R": np.ones((2, 2))}
    )
    savemat("s.mat", {"sys": {"A": A, "B": B, "C": C, "Ts": 0}})
    np.savez("m.npz", A=A, B=B, C=C)
    sparse.save_npz("a.npz", sparse.csr_matrix(A))
    Path("a.csv").write_text("x;v\n0;1,0\n-4;-1\n", encoding="utf-16")
    rows = [{"C": row, "R": 1} for row in C]
    for each in (
        scenario({"system": "m.mat", "continuous": True}),
        scenario({"system": "s.mat"}),
        scenario({"system": "m.npz", "continuous": True}),
        scenario({"A": "a.csv", "B": "m.mat", "continuous": True}, rows),
        scenario({"A": "a.npz", "B": "m.npz:B", "continuous": True}, rows),
    ):
        assert_close(run(each).states("base/kalman"), expected)


def test_state_space_objects(run, expected):
    import control

    D = np.zeros((2, 1))
    for system in (signal.StateSpace(A, B, C, D), control.ss(A, B, C, D)):
        assert_close(run(scenario({"system": system})).states("base/kalman"), expected)
    for system in (signal.StateSpace(A / 4, B, C, D, dt=0.25), control.ss(A / 4, B, C, D, 0.25)):
        resolved = run(scenario({"system": system, "G": "B"}, [{"R": 1}])).scenario
        assert (resolved["period"], resolved["plant"]["continuous"]) == (0.25, False)
        with pytest.raises(launch.InputError, match=r"sampled every 0\.25 s"):
            run(scenario({"system": system}), period=1)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"system": "m.mat"}, "whether A is in continuous time"),
        ({"A": "m.mat:F"}, 'no matrix "F"'),
        ({"A": "m.mat:Z"}, "not a matrix of real numbers"),
        ({"A": "m.mat:Huge"}, "over the limit"),
        ({"A": "bad.mat"}, "damaged"),
    ],
)
def test_an_unclear_or_bad_file_is_refused(run, plant, message):
    savemat("m.mat", {"A": A, "Z": A * 1j, "Huge": sparse.eye(10**4).tocsc()})
    Path("bad.mat").write_bytes(Path("m.mat").read_bytes()[:150])
    with pytest.raises(launch.InputError, match=message):
        run(scenario(plant))


def test_the_slicot_building_runs_honestly(cli, real_data):
    Path("b.toml").write_text(
        f"period = 0.02\n[plant]\nsystem = '{real_data / 'models/building.mat'}'\ncontinuous = "
        f"true\n"
        'G = "B"\nQ = 1\nP0 = 1e-6\n[[sensors]]\nR = 1e-6\n[estimators]\nbase = ["kalman", '
        '"open-loop"]'
    )
    kalman, blind = json.loads(cli("run", "b.toml", "--clock", "lockstep", "--json").stdout)[
        "estimators"
    ].values()
    assert kalman["mse"] < blind["mse"]
    assert 0.5 < kalman["nees"] < 2
