"""Verdicts and their warnings, in the summary and in the views of whole runs."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from recorded import random_walk

from launch.results.metrics.central_filter import CentralFilter
from launch.results.record.reader import Record
from launch.ui.replay.state import RecordedRunState
from launch.ui.replay.verdicts import summary_with_verdicts
from launch.ui.terminal.dashboard import dashboard
from launch.ui.terminal.summary import closing_lines, results

SCALED = """
from basestation.estimators.kalman import Kalman
from estimation import Estimate

class Scaled(Kalman):
    def __init__(self, setting, *, factor: float = 1.0):
        super().__init__(setting)
        self.factor = factor

    def estimate(self, step, inbox):
        x, P = super().estimate(step, inbox)
        return Estimate(x, self.factor * P) if self.factor else x
"""
VERDICTS = {"1": "consistent", "0.25": "overconfident", "4": "conservative", "0": None}


def key_of(factor):
    return f"base/scaled.py:Scaled:factor={factor}"


@pytest.fixture
def scaled(run):
    Path("scaled.py").write_text(SCALED)
    base = [key_of(factor).removeprefix("base/") for factor in VERDICTS]
    return run(random_walk(1), steps=200, algorithm="none", base=base, out="run.db")


def replayed(path):
    run_state = RecordedRunState(Record(Path(path)))
    run_state.advance(run_state.record.steps)
    return run_state


def test_each_estimator_is_judged_and_only_overconfidence_is_warned_of(scaled):
    verdicts = [row["consistency"] for row in scaled.summary["estimators"].values()]
    assert verdicts == list(VERDICTS.values())
    assert scaled.summary["reference"]["central_consistency"] == "consistent"
    (warning,) = scaled.summary["warnings"]
    assert "factor=0.25 is overconfident by a factor of" in warning


def test_a_record_with_no_verdicts_gets_the_same_ones_from_its_tables(scaled):
    older = json.loads(json.dumps(scaled.summary))
    del older["reference"]["central_consistency"]
    for row in older["estimators"].values():
        del row["consistency"]
    with closing(sqlite3.connect("run.db")) as db, db:
        db.execute("UPDATE meta SET value = ? WHERE key = 'summary'", [json.dumps(older)])
    assert "Consistency" not in results(Record(Path("run.db")).summary)[0]
    assert results(summary_with_verdicts(Record(Path("run.db")))) == results(scaled.summary)
    screen = dashboard("run", replayed("run.db"), 120, 40).plain
    assert all(word in screen for word in ("consistent", "overconfident", "conservative"))


def test_overconfidence_at_one_sensor_is_warned_of(run):
    scenario = random_walk(1) | {"sensors": [{"C": 1, "R": 1}] * 8}
    summary = run(scenario, steps=150, algorithm="local", base="none", fault="0: drift 3 0.02")
    row = summary.summary["estimators"]["nodes/local"]
    assert row["nees"] < 2 < row["worst_nees"]
    assert row["worst_sensor"] == "3"
    assert any("at sensor 3" in warning for warning in summary.summary["warnings"])


def test_an_error_that_keeps_growing_is_warned_of(run):
    summary = run(random_walk(1), steps=200, algorithm="none", base=["open-loop", "kalman"]).summary
    assert [row["growing"] for row in summary["estimators"].values()] == [True, False]
    assert any("base/open-loop is diverging" in warning for warning in summary["warnings"])


def test_no_ratio_to_an_overconfident_central_filter_is_shown(run, monkeypatch):
    advance = CentralFilter.advance

    def too_sure(self, step, readings):
        estimate = advance(self, step, readings)
        return estimate._replace(variances=estimate.variances / 10)

    monkeypatch.setattr(CentralFilter, "advance", too_sure)
    summary = run(random_walk(1), steps=100, out="run.db").summary
    assert summary["reference"]["central_consistency"] == "overconfident"
    assert "central filter is itself overconfident" in summary["warnings"][0]
    titles, rows, references = results(summary)
    assert {row[titles.index("x central")] for row in rows + references} == {"-"}
    assert "central is overconfident" in dashboard("run", replayed("run.db"), 80, 24).plain


@pytest.fixture
def noisy_log():
    """Two random walks whose steps have the variances 1 and 16, and a model that says 1."""
    values = (np.random.default_rng(0).standard_normal((800, 2)) * [1, 4]).cumsum(axis=0)
    rows = "".join(f"{step},{a},{b}\n" for step, (a, b) in enumerate(values))
    Path("log.csv").write_text("time,a,b\n" + rows)
    scenario = {
        "log": {"file": "log.csv", "time": "time"},
        "plant": {"A": np.eye(2), "Q": 1, "P0": 1},
        "sensors": [{"id": "a", "C": [[1, 0]], "R": 1e-9}, {"id": "b", "C": [[0, 1]], "R": 1e-9}],
        "network": {"uplink": "loss 40%"},
        "estimators": {"nodes": [], "base": ["kalman"]},
    }
    return scenario, np.diff(values, axis=0, prepend=0) ** 2


def test_a_log_gets_a_verdict_its_coverage_and_its_worst_sensor(run, noisy_log):
    scenario, squares = noisy_log
    summary = run(scenario).summary
    reference = summary["reference"]
    assert reference["coverage"] == pytest.approx((squares < 1.96**2).mean(), abs=1e-3)
    assert reference["worst_nis"] == pytest.approx(squares[:, 1].mean())
    assert (reference["central_consistency"], reference["worst_sensor"]) == ("overconfident", "b")
    assert summary["estimators"]["base/kalman"]["consistency"] == "overconfident"
    assert any("--base kalman-rescaled" in text for _, text in closing_lines(summary))


def test_rescaling_makes_the_bands_fit_and_leaves_the_estimate(run, noisy_log):
    summary = run(noisy_log[0], base=["kalman", "kalman-rescaled"]).summary
    plain, rescaled = summary["estimators"].values()
    assert rescaled["rmse_unseen"] == pytest.approx(plain["rmse_unseen"])
    assert rescaled["consistency"] == "consistent"
    assert rescaled["coverage"] == pytest.approx(0.95, abs=0.04)
    assert not any("rescaled" in warning for warning in summary["warnings"])
