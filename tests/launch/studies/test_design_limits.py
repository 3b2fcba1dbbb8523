"""`launch design` says which limits are exact, and why it has no prediction."""

import json

import numpy as np
import pytest

from estimation.chain import Chain
from launch.scenario import load
from launch.studies.design.analysis import design


def kalman(A, rows, uplink="loss 50%"):
    scenario = {
        "plant": {"A": A, "Q": 1},
        "sensors": [{"C": [row], "R": 1} for row in rows],
        "network": {"topology": "none", "uplink": uplink},
        "estimators": {"base": ["kalman"]},
    }
    findings, _ = design(load(scenario, {}, to_run=False).builder)
    return findings["estimators"]["base/kalman"]


@pytest.mark.parametrize(
    ("A", "rows", "limit"),
    [
        ([[1.4, 0], [0, 1.1]], [[1, 2]], 1 / 1.4**2),  # Fixed gains bear only 1 / (1.4 · 1.1)².
        ([[1.25]], [[1], [1]], 1 / 1.25),  # Both packets must be lost.
        ([[1.4, 0], [0, 1.1]], [[1, 0], [0, 1]], 1 / 1.4**2),  # Only one sensor sees each mode.
    ],
)
def test_the_limit_of_a_non_degenerate_system_is_exact(A, rows, limit):
    row = kalman(A, rows, uplink="none")
    assert row["limits"]["independent_loss"] == pytest.approx(limit, rel=1e-3)
    assert row["limit_kinds"]["independent_loss"] == "exact"


@pytest.mark.parametrize("A", [[[1.2, 0], [0, -1.2]], [[1.2, 1], [0, 1.2]], [[0, -1.2], [1.2, 0]]])
def test_a_degenerate_system_has_only_the_lower_bound_of_fixed_gains(A):
    row = kalman(A, [[1, 1]], uplink="none")
    assert row["limits"]["independent_loss"] == pytest.approx(1 / 1.2**4, rel=2e-3)
    assert row["limit_kinds"]["independent_loss"] == "lower bound"


def test_a_packet_that_is_too_late_for_the_buffer_prolongs_an_outage():
    distribution = np.array([0.5, 0.3, 0.2])
    chain = Chain(np.tile(distribution, (3, 1)), distribution)
    assert [chain.outage_persistence(b) for b in (1, 2, 9, None)] == pytest.approx(
        [0.5] + [0.2] * 3
    )
    assert Chain.gilbert(0, burst=5).outage_persistence() == 0


def test_the_table_marks_a_lower_bound(cli, tmp_path):
    path = tmp_path / "s.toml"
    path.write_text("[plant]\nA = [[1.2, 0], [0, -1.2]]\nQ = 1\n[[sensors]]\nC = [[1, 1]]\nR = 1\n")
    printed = cli("design", path, "--base", "kalman", "--base", "constant-gain").stdout
    assert (printed.count("48.2%"), printed.count(">= 48.2%")) == (2, 1)


def test_every_row_without_a_prediction_says_why(cli):
    cli("init", "s.toml")
    rows = json.loads(cli("design", "s.toml", "--json").stdout)["estimators"]
    assert "skip steps" in rows["nodes/local"]["reason"]
    assert "skip steps" in rows["base/kalman"]["reason"]
    assert "no formula" in rows["nodes/consensus-hybrid"]["reason"]
    printed = cli("design", "s.toml").stdout
    assert all(row["reason"] in printed for row in rows.values())
    blind = cli("design", "ring", "--nodes", 2, "--plant", "tracking", "--algorithm", "local")
    assert "no steady filter on their own readings" in blind.stdout
