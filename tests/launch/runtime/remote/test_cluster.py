"""Sweeps and sensors on a Dask cluster, and netem in several processes."""

import json
import signal
from pathlib import Path

import psutil
import pytest
from clusters import dask_cluster
from commands import (
    ENDLESS,
    all_gone,
    assert_accounts_balance,
    assert_same_run,
    eventually,
    pids_of,
    started,
    summary_so_far,
)

import launch
from launch.runtime.remote.dask_cluster import Cluster
from launch.studies.sweep import Sweep
from launch.studies.sweep.job import perform
from launch.studies.sweep.plan import Plan

BUSY = {
    "nodes": 5,
    "steps": 30,
    "rounds": 2,
    "link": "loss gemodel 10% 40% delay 40ms 40ms duplicate 10% corrupt 5%",
    "base": ["kalman", "kalman-resend"],
    "fault": ["5: kill 1", "9: restart 1", "11: pause 4", "14: resume 4", "20: restart netem"],
}
SWEEP = ["sweep", "ring", "--nodes", "3", "--steps", "20", "--vary", "uplink.loss=10%,40%"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as made:
        yield made


@pytest.fixture
def own_cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as made:
        yield made


def test_several_proxies_give_the_run_that_one_process_does(run):
    sharded = run("ring", clock="lockstep", proxies=3, **BUSY)
    assert_same_run(sharded, run("ring", **BUSY))
    assert len(set(sharded.summary["pids"]["proxies"])) == 3


def test_several_proxies_deal_the_same_fates_in_real_time(run, cli):
    real, virtual = (
        run("ring", nodes=4, steps=10, proxies=2, clock=c) for c in ("realtime", "inline")
    )
    assert real.packets["delay_ms"].tobytes() == virtual.packets["delay_ms"].tobytes()
    assert cli("check", real.path).exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize("proxies", [1, 2])
def test_lockstep_on_two_workers_is_the_local_run(run, cluster, proxies):
    placed = run("ring", clock="lockstep", scheduler=cluster.address, proxies=proxies, **BUSY)
    assert_same_run(placed, run("ring", **BUSY))
    hosts = placed.summary["hosts"].values()
    assert sorted(len(host["sensors"]) for host in hosts) == [2, 3]
    # They share this machine's clock, and an estimate is right to the one-way delay.
    assert all(abs(host["clock_offset_ms"]) <= host["network_delay_ms"] + 0.1 for host in hosts)
    eventually(lambda: all_gone(pids_of(placed.summary)))


@pytest.mark.slow
def test_a_sweep_on_two_workers_is_the_local_one(cli, cluster):
    assert cli(*SWEEP, "--runs", 3, "--workers", 1, "--out", "here.csv").exit_code == 0
    assert (
        cli(*SWEEP, "--runs", 3, "--scheduler", cluster.address, "--out", "there.csv").exit_code
        == 0
    )
    assert Path("here.csv").read_bytes() == Path("there.csv").read_bytes()


@pytest.mark.slow
def test_users_files_reach_the_workers_once_the_disk_has_lost_them(cluster):
    errors = []
    for shift in (0, 10):
        files = {
            "mine.py": "from nodes.algorithms.local import Local\nfrom beside import SHIFT\n"
            "class Mine(Local):\n    def estimate(self): return super().estimate().x + SHIFT\n",
            "beside.py": f"SHIFT = {shift}",
            "delays.csv": "delay_ms\n5\nlost\n",
        }
        for name, text in files.items():
            Path(name).write_text(text)
        flags = {
            "steps": 5,
            "algorithm": ["mine.py:Mine"],
            "base": ["none"],
            "link": "trace delays.csv",
        }
        sweep = Sweep(Plan("ring", {"nodes": 2}, flags, [], 6), Path("t.csv"), True, "")
        for name in files:
            Path(name).unlink()
        with Cluster(cluster.address) as dask:
            sweep.run(lambda jobs, dask=dask: dask.spread(perform, jobs))
        errors.append([row["mse"] for row in sweep.rows])
    assert max(errors[0]) < 50 < 200 < min(errors[1])


@pytest.mark.slow
def test_losing_a_worker_loses_no_result(cli, own_cluster):
    table = Path("there.csv")
    with started(
        *SWEEP, "--runs", 60, "--scheduler", own_cluster.address, "--out", table
    ) as process:
        eventually(lambda: table.exists() and table.read_text().count("\n") > 8)
        own_cluster.workers[0].kill()
        process.communicate()
    assert process.returncode == 0
    cli(*SWEEP, "--runs", 60, "--out", "here.csv")
    assert Path("here.csv").read_bytes() == table.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["realtime", "lockstep"])
def test_a_lost_workers_sensors_go_down_and_can_be_restarted_elsewhere(cli, own_cluster, clock):
    flags = "--nodes", 4, "--rounds", 2, "--clock", clock, "--scheduler", own_cluster.address
    with started(*ENDLESS, *flags) as process:
        pids = summary_so_far()["pids"]["nodes"]
        theirs = {child.pid for child in psutil.Process(own_cluster.workers[0].pid).children(True)}
        lost = [name for name, pid in pids.items() if pid in theirs]
        own_cluster.workers[0].kill()
        eventually(lambda: len(summary_so_far()["faults"]) == len(lost) == 2 and all_gone(theirs))
        assert cli("fault", "r.db", "restart", lost[0]).exit_code == 0
        back = eventually(lambda: summary_so_far()["faults"][2:])[0]["step"]
        everyone = pids_of(summary_so_far(steps=back + 5))
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate()[0])
    assert summary["status"] == "interrupted"
    estimates = launch.open_run("r.db").estimates
    assert set(estimates["where"][estimates["step"] == back + 4]) == {*pids, "base"} - {lost[1]}
    assert sorted(len(host["sensors"]) for host in summary["hosts"].values()) == [2, 3]
    assert_accounts_balance(summary)
    eventually(lambda: all_gone(everyone))


@pytest.mark.slow
def test_after_kill_9_of_the_launcher_the_workers_keep_no_sensor(cluster):
    with started(
        "ring", "--nodes", 3, "--steps", 0, "--out", "r.db", "--scheduler", cluster.address
    ):
        pids = pids_of(summary_so_far())
    eventually(lambda: all_gone(pids))
    assert eventually(lambda: not any(psutil.Process(w.pid).children() for w in cluster.workers))


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused_by_name(run, cluster, monkeypatch):
    monkeypatch.setattr("launch.runtime.remote.dask_cluster.__version__", "9.9")
    with pytest.raises(launch.InputError, match=r"tcp://127.0.0.1:\d+ has Kalmesh 0.*Install 9.9"):
        run("ring", clock="lockstep", scheduler=cluster.address)
