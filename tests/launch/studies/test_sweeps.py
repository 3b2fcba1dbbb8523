import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from commands import all_gone, eventually, started
from scipy import stats

from launch.studies.sweep.table_reader import read_table
from launch.studies.sweep.vary import with_loss
from netem import InputError, parse_link

SMALL = ["sweep", "ring", "--nodes", 2, "--plant", "tracking", "--steps", 12, "--base", "kalman"]
GRID = ["--vary", "network.rounds=1,2", "--vary", "uplink=none,loss 40%", "--runs", 3]


def test_each_row_is_the_run_of_its_setting_and_seed_whatever_the_workers(cli, run):
    result = json.loads(cli(*SMALL, *GRID, "--workers", 1, "-o", "one.csv", "--json").stdout)
    cli(*SMALL, *GRID, "--workers", 2, "-o", "two.csv")
    assert Path("one.csv").read_bytes() == Path("two.csv").read_bytes()
    table = pd.read_csv("one.csv")
    assert len(table) == 2 * 2 * 3 * 2
    row = table.iloc[-1]
    alone = run(
        "ring",
        nodes=2,
        plant="tracking",
        steps=12,
        base="kalman",
        rounds=2,
        uplink="loss 40%",
        seed=3,
    )
    expected = alone.summary["estimators"][row["estimator"]]
    assert list(row[["mse", "nees", "bytes"]]) == [
        expected[key] for key in ("mse", "nees", "bytes")
    ]

    for finding in result["results"][-2:]:
        last = table[-6:]
        same = last["estimator"] == finding["estimator"]
        ours, other = last["mse"][same], last["mse"][~same]
        assert finding["margin"] == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem(ours))
        if not finding["best"]:
            assert finding["against_best"]["significant"] == (
                stats.ttest_rel(ours, other).pvalue < 0.05
            )


def test_equal_estimators_are_not_told_apart(cli):
    printed = cli(
        *SMALL, "--base", "fusion-information", "--algorithm", "none", "--workers", 1
    ).stdout
    assert "not significant" in printed


def test_a_sweep_goes_on_where_it_was_cut_off_and_repeats_nothing(cli, monkeypatch):
    cli(*SMALL, *GRID, "--workers", 1)
    whole = Path("sweep.csv").read_text()
    lines = whole.splitlines(keepends=True)
    Path("sweep.csv").write_text("".join(lines[:8]) + lines[8][:30])  # three runs and part of one
    from launch.studies.sweep import perform

    done = []
    monkeypatch.setattr(
        "launch.studies.sweep.perform", lambda job: done.append(job) or perform(job)
    )
    assert "has 3 of the 12 runs already" in cli(*SMALL, *GRID, "--workers", 1).stderr
    assert (len(done), Path("sweep.csv").read_text()) == (9, whole)
    other = cli(*SMALL, *GRID, "--seed", 9)
    assert (other.exit_code, Path("sweep.csv").read_text()) == (2, whole)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_keeps_its_rows_and_leaves_no_worker(sign):
    with started(*SMALL, "--runs", 50_000, "--workers", 2) as process:
        eventually(
            lambda: Path("sweep.csv").exists() and Path("sweep.csv").read_text().count("\n") > 4
        )
        workers = [child.pid for child in psutil.Process(process.pid).children()]
        process.send_signal(sign)
        assert process.wait(60) == (130 if sign == signal.SIGINT else -9)
        eventually(lambda: all_gone(workers))
    assert len(pd.read_csv("sweep.csv")) >= 4


@pytest.mark.parametrize(
    ("spec", "changes", "loss", "burst"),
    [
        ("loss gemodel 10% 40% delay 5ms", {"loss": 0.5}, 0.5, 2.5),
        ("delay 5ms loss 20%", {"burst": 4}, 0.2, 4),
        ("delay 5ms", {"loss": "30%"}, 0.3, 1 / 0.7),
        ("loss state 1% 20% delay 5ms", {"loss": 0.1, "burst": 1}, 0.1, 1),
    ],
)
def test_loss_and_burst_vary_apart_and_leave_the_rest_of_the_link(spec, changes, loss, burst):
    changed = parse_link(with_loss(spec, parse_link(spec), 0.1, changes))
    assert [changed.mean_loss(), 1 / changed.step_chain(0.1).transition[1, 0]] == pytest.approx(
        [loss, burst]
    )
    assert changed.longest_delay() == 5e6


UNSTABLE = """
steps = 60
[plant]
A = 1.3
Q = 1
[[sensors]]
C = 1
R = 1
[estimators]
base = ["constant-gain", "wild.py:Wild"]
"""
WILD = """
from basestation import Estimator
class Wild(Estimator):
    x = 1.0
    def estimate(self, step, inbox):
        self.x *= 1e30
        return [self.x]
"""


def test_divergence_and_a_design_with_no_solution_are_results(cli):
    Path("s.toml").write_text(UNSTABLE)
    Path("wild.py").write_text(WILD)
    grid = "--vary", "sensors.R=1,2", "--vary", "network.uplink.loss=0.1,0.9"
    outcome = cli("sweep", "s.toml", *grid, "--runs", 2, "--workers", 1)
    table = pd.read_csv("sweep.csv")
    assert outcome.exit_code == 0
    assert (
        list(table["status"][:8:1]) == ["finished", "diverged"] * 2 + ["unbounded", "diverged"] * 2
    )
    assert np.isfinite(table["mse"]).sum() == 4
    assert cli("report", "sweep.csv").exit_code == 0


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("network.uplnk=none", 'Did you mean "uplink"'),
        ("rounds=1,0", "With rounds=0"),
        ("uplink.burst=0.5", "at least 1 packets"),
        ("sensors[7].R=1", "only 2 items"),
        ("rounds", "not KEY=a,b"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(cli, vary, message):
    outcome = cli(*SMALL, "--vary", vary)
    assert (outcome.exit_code, message in outcome.stderr, Path("sweep.csv").exists()) == (
        2,
        True,
        False,
    )


def test_a_table_that_was_tidied_reads_the_same_and_a_resume_loses_no_remark(cli):
    sweep = *SMALL, "--vary", "rounds=1,2", "--runs", 2, "--workers", 1
    cli(*sweep)
    table, tidied = pd.read_csv("sweep.csv", dtype=str), Path("tidied.csv")
    turned = table.iloc[:, ::-1].rename(columns={"mse": "MSE", "central_mse": "Central MSE"})
    tidied.write_text("Our study\n\n" + turned.to_csv(index=False))
    assert read_table(tidied) == read_table(Path("sweep.csv"))

    for column, cell, complaint in (("bytes", "33.450", "whole"), ("rounds", "", "no rounds")):
        table.assign(**{column: cell}).to_csv(tidied, index=False)
        with pytest.raises(InputError, match=f"line 2.*{complaint}"):
            read_table(tidied)

    table.assign(remark="checked").to_csv("sweep.csv", index=False)
    assert '"remark", which would be lost' in cli(*sweep).stderr
    assert "checked" in Path("sweep.csv").read_text()
