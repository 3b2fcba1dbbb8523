"""A sweep compares varied estimators, judges their covariances, and warns."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from launch.studies.sweep.columns import COLUMNS
from launch.studies.sweep.comparison import compare
from launch.studies.sweep.tails import too_skewed
from launch.studies.sweep.verdicts import verdict_of_nees
from launch.studies.sweep.warnings import sweep_warnings
from launch.ui.report.sweep import sweep_page
from launch.ui.terminal.sweep import print_sweep, results

SMALL = ["sweep", "ring", "--nodes", 4, "--plant", "tracking", "--steps", 20, "--workers", 1]


def rows_of(estimator="base/kalman", runs=6, **cells):
    usual = {"mse": 2.0, "nees": 1.0, "central_mse": 1.0, "status": "finished"}
    empty = dict.fromkeys(COLUMNS)
    return [empty | usual | {"estimator": estimator, "run": run} | cells for run in range(runs)]


def test_varied_algorithms_are_compared_with_each_other_on_one_axis(cli):
    grid = "--vary", "rounds=1,2", "--vary", "algorithm=local,flooding", "--base", "open-loop"
    findings = json.loads(cli(*SMALL, *grid, "--runs", 3, "--json").stdout)["results"]
    assert [f["estimator"] for f in findings if f["best"]] == ["nodes/flooding"] * 2
    last = next(f for f in reversed(findings) if f["estimator"] == "nodes/flooding")
    table = pd.read_csv("sweep.csv").query("estimator == 'nodes/flooding'")
    one, two = (table[table["rounds"] == rounds] for rounds in (1, 2))
    assert last["ratio_to_central"] == pytest.approx(two["mse"].sum() / two["central_mse"].sum())
    assert last["against_previous"]["mean"] == pytest.approx(two["mse"].mean() - one["mse"].mean())

    page = sweep_page(Path("sweep.csv"))
    assert {"x central", "Verdict"} <= set(page.columns)
    assert [row[0] for row in page.rows].count("base/open-loop") == 2
    for figure in page.figures[:2]:
        (axes,) = figure.figure.axes
        assert {"nodes/local", "nodes/flooding"} <= {line.get_label() for line in axes.lines}


@pytest.mark.parametrize(("freedom", "runs"), [(1, 8), (4, 3), (20, 10), (300, 30)])
def test_a_consistent_filter_is_rarely_called_anything_else(freedom, runs):
    samples = np.random.default_rng(0).chisquare(freedom, (500, runs)) / freedom
    assert np.mean([verdict_of_nees(list(values)) == "consistent" for values in samples]) >= 0.95


@pytest.mark.parametrize(("factor", "expected"), [(2, "overconfident"), (0.5, "conservative")])
def test_a_factor_of_two_is_found_in_ten_short_runs(factor, expected):
    samples = factor * np.random.default_rng(0).chisquare(20, (200, 10)) / 20
    assert np.mean([verdict_of_nees(list(values)) == expected for values in samples]) >= 0.9


def test_one_very_bad_run_does_not_hide_overconfidence():
    assert verdict_of_nees([20, 30, 25, 40, 22, 35, 9000]) == "overconfident"


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"nees": 3.0}, "overconfident by a factor of 2"),
        ({"nees": None, "nis": 3.0, "consistency": "overconfident"}, "overconfident by"),
        ({"overconfident_at": "7"}, "at these sensors: 7"),
        ({"growing": 1}, "keeps growing"),
        ({"status": "diverged", "mse": None}, "diverged"),
    ],
)
def test_a_warning_names_the_estimator_and_the_setting(cells, words):
    rows = rows_of(rounds="1") + rows_of("nodes/bad", rounds="1", **cells)
    rows += rows_of("nodes/bad", rounds="2")
    (warning,) = sweep_warnings(compare(["rounds"], rows))
    assert warning.startswith("nodes/bad (at rounds=1): ")
    assert words in warning


def test_there_is_no_ratio_to_an_overconfident_central_filter():
    findings = compare([], rows_of(central_nees=40.0))
    assert findings[0]["ratio_to_central"] is None
    assert "x central" not in results(findings, "mse")[0]
    assert sweep_warnings(findings)[0].startswith("The central filter: overconfident")


BOASTFUL = """
from nodes.algorithms.local import Local
class Boastful(Local):
    def estimate(self):
        x, P = super().estimate()
        return type(self.posterior)(x, P / 8 if self.name == "2" else P * 2)
"""


def test_overconfidence_at_one_sensor_reaches_the_table_the_terminal_and_the_report(cli):
    Path("mine.py").write_text(BOASTFUL)
    Path("s.toml").write_text("[plant]\nA = 0.5\nQ = 1\n" + "[[sensors]]\nC = 1\nR = 1\n" * 8)
    flags = "--algorithm", "mine.py:Boastful", "--base", "kalman", "--steps", 60
    outcome = cli("sweep", "s.toml", *flags, "--runs", 3, "--workers", 1)
    (warning,) = sweep_page(Path("sweep.csv")).remarks
    assert "Boastful: overconfident by a factor of 2 or more at these sensors: 2" in warning
    assert warning in outcome.stderr
    assert set(pd.read_csv("sweep.csv")["central_consistency"]) == {"consistent"}


@pytest.mark.parametrize(("recovery", "heavy"), [(50, True), (55, False)])
def test_theory_finds_heavy_tails_that_a_few_runs_do_not_show(cli, recovery, heavy):
    Path("s.toml").write_text("steps = 5\n[plant]\nA = 1.2\nQ = 1\n[[sensors]]\nC = 1\nR = 1\n")
    flags = "--base", "kalman", "--uplink", f"loss gemodel 10% {recovery}%", "--runs", 2
    answer = json.loads(cli("sweep", "s.toml", *flags, "--workers", 1, "--json").stdout)
    growth = pd.read_csv("sweep.csv")["tail_growth"].dropna()
    assert list(growth) == pytest.approx([1.2**4 * (1 - recovery / 100)] * 2)
    assert any("cannot be trusted" in warning for warning in answer["warnings"]) == heavy
    assert (
        any("cannot be trusted" in text for text in sweep_page(Path("sweep.csv")).remarks) == heavy
    )


def test_the_data_show_heavy_tails_and_seldom_raise_a_false_alarm():
    random = np.random.default_rng(0)
    assert np.mean([too_skewed(list(e)) for e in random.lognormal(0, 1.5, (200, 30))]) > 0.95
    assert np.mean([too_skewed(list(e)) for e in random.chisquare(20, (200, 10))]) < 0.02
    assert not too_skewed(list(random.exponential(size=2000)))
    assert not too_skewed([0.0] * 5)


def test_a_resumed_table_names_an_estimator_that_has_been_corrected_since(cli):
    faults = "--fault", "5: kill 1", "--fault", "9: restart 1"
    sweep = *SMALL, "--algorithm", "flooding", "--base", "kalman", *faults
    cli(*sweep, "--runs", 1)
    assert "correction" not in cli(*sweep, "--runs", 2).stderr
    table = pd.read_csv("sweep.csv", dtype=str)
    version_1 = [*table.loc[:, :"status"], "scenario"]
    table[version_1].to_csv("sweep.csv", index=False)
    assert (
        "nodes/flooding: some rows were made before a correction" in cli(*sweep, "--runs", 3).stderr
    )
    marked = pd.read_csv("sweep.csv").dropna(subset="corrected_since")
    assert list(marked.query("estimator == 'nodes/flooding'")["run"]) == [0, 1]
    assert any("correction" in remark for remark in sweep_page(Path("sweep.csv")).remarks)
    assert json.loads(Path("sweep.csv.json").read_text())["format"] == 2
    assert "correction" not in cli(*sweep, "--runs", 1, "--overwrite").stderr


def test_a_narrow_terminal_gets_two_tables_with_whole_words(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    name = "nodes/consensus-information"
    rows = rows_of(rounds="1") + rows_of(name, rounds="1") + rows_of(name, rounds="2", nees=3.0)
    print_sweep(compare(["rounds"], rows), "mse", terminal)
    printed = terminal.getvalue()
    assert [printed.count(words) for words in (name, "not significant", "overconfident")] == [
        4,
        2,
        1,
    ]
