"""Three hosts, as network namespaces that the test makes. Nothing leaves them."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from clusters import dask_cluster, running
from commands import all_gone, assert_accounts_balance, eventually, pids_of, summary_so_far

import launch
from launch.runtime.remote.keys import JoinCredentials
from netem.keys import new_pair

ADDRESSES = ["10.77.0.1", "10.77.0.2", "10.77.0.3"]
LAUNCH = (sys.executable, "-m", "launch")


def ip(*words):
    subprocess.run(["ip", *words], check=True)


@pytest.fixture
def hosts():
    """What a command starts with to run on each. The first has the bridge."""
    if not (hasattr(os, "geteuid") and os.geteuid() == 0 and shutil.which("ip")):
        (pytest.fail if os.environ.get("KALMESH_CI") else pytest.skip)(
            "namespaces need root and ip"
        )
    names = [f"kalmesh-{os.getpid()}-{number}" for number in range(3)]
    with ExitStack() as stack:
        for name in names:
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
        ip("-n", names[0], "link", "add", "eth0", "type", "bridge")
        for number, name in enumerate(names[1:]):
            ip(
                "-n",
                names[0],
                "link",
                "add",
                f"port{number}",
                "type",
                "veth",
                "peer",
                "name",
                "eth0",
                "netns",
                name,
            )
            ip("-n", names[0], "link", "set", f"port{number}", "master", "eth0", "up")
        for name, address in zip(names, ADDRESSES, strict=True):
            ip("-n", name, "address", "add", f"{address}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")
        yield [("ip", "netns", "exec", name) for name in names]


@pytest.mark.slow
def test_a_ring_across_three_hosts_outlives_a_wrong_key_and_a_killed_worker(
    hosts, tmp_path_factory, cli
):
    # Where the kernel allows, the device's monotonic clock is an hour ahead.
    ahead = ("unshare", "--time", "--monotonic", "3600")
    ahead = ahead if subprocess.run([*ahead, "true"]).returncode == 0 else ()
    workers = list(zip(ADDRESSES, hosts, strict=True))[1:]
    with ExitStack() as stack:
        folder = tmp_path_factory.mktemp("dask")
        cluster = stack.enter_context(dask_cluster(folder, ADDRESSES[0], hosts[0], workers))
        words = "ring --nodes 5 --steps 75 --period 0.2 --rounds 2 --outside 0 --out r.db --json"
        words += f" --scheduler {cluster.address} --bind {ADDRESSES[0]}"
        process = stack.enter_context(
            running(*hosts[0], *LAUNCH, *words.split(), stdout=subprocess.PIPE)
        )
        key = Path("r.db.keys/0.json")
        eventually(lambda: key.exists() and key.read_text().endswith("}"))
        credentials, (public, secret) = JoinCredentials.read(key), new_pair()
        credentials._replace(key=credentials.key._replace(public=public, secret=secret)).write(
            Path("wrong.json")
        )
        assert subprocess.run([*hosts[2], *LAUNCH, "node", "--join", "wrong.json"]).returncode == 2
        device = stack.enter_context(
            running(*hosts[2], *ahead, *LAUNCH, "node", "--join", key, "--id", 0)
        )
        pids = pids_of(summary_so_far())
        family = [
            child.pid
            for worker in cluster.workers
            for child in psutil.Process(worker.pid).children(True)
        ]
        cluster.workers[0].kill()
        summary = json.loads(process.communicate()[0])
        assert (process.returncode, device.wait(), summary["status"]) == (0, 0, "finished")
        eventually(lambda: all_gone(pids + family))
    assert summary["timing"]["elapsed_s"] >= 15
    assert sorted(fault["do"].split()[1] for fault in summary["faults"]) == ["1", "2"]
    assert summary["rejected"]["wrong key"] >= 1
    assert len(summary["hosts"]) == 3
    assert_accounts_balance(summary)
    run = launch.open_run("r.db")
    assert set(run.estimates["where"][run.estimates["step"] == 74]) == {"0", "3", "4", "base"}
    assert (
        "delivered"
        in run.packets["fate"][(run.packets["from"] == "0") & (run.packets["to"] == "4")]
    )
    assert cli("check", "r.db").exit_code == 0
