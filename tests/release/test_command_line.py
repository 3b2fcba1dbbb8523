"""Every command and flag of the release still works, and `--json` still has its keys."""

import json
import signal
import subprocess
import time
import urllib.request
from pathlib import Path

import numpy as np
import pytest

import launch

SCENARIO_FLAGS = (
    "--steps 4 --period 0.2 --seed 7 --clock inline --rounds 2 --link 'loss 5%' --uplink 'loss 6%'"
    " --downlink 'loss 7%' --weights max-degree --algorithm local --algorithm consensus-hybrid"
    " --base kalman-resend --fault '2: kill base' --set sensors.R=0.7 --bound --proxies 2 --strict"
)
SCENARIO = {
    "steps": 4,
    "period": 0.2,
    "seed": 7,
    "clock": "inline",
    "bound": True,
    "strict": True,
    "proxies": 2,
    "faults": [{"step": 2, "do": "kill base"}],
    "network": {
        "rounds": 2,
        "link": "loss 5%",
        "uplink": "loss 6%",
        "downlink": "loss 7%",
        "weights": "max-degree",
    },
    "estimators": {"nodes": ["local", "consensus-hybrid"], "base": ["kalman-resend"]},
}
LOG_FLAGS = (
    "--time time --sensor room --value celsius --interval 1h --missing -999 --date-order dmy"
    " --timezone UTC --decimal ."
)


def test_every_command_knows_every_flag(release):
    for command, flags in release.stored("interface")["flags"].items():
        # The flags are parsed, and an unknown one is refused, before the help is printed.
        words = " ".join(f"{flag} 1" if valued else flag for flag, valued in flags.items())
        assert command in release.launch(f"{command} {words}")
    release.launch("ring --no-such-flag 1 --help", status=2)
    assert launch.__version__ in release.launch("--version")


@pytest.mark.parametrize(
    "command",
    [
        "ring --nodes 3 --plant tracking",
        "run cart.toml",
        "mesh edges.csv",
        f"data rooms.csv {LOG_FLAGS} --encoding utf-8 --positions positions.txt --range 4",
        f"data rooms.xlsx {LOG_FLAGS} --sheet rooms",
    ],
    ids=["ring", "run", "mesh", "data", "workbook"],
)
def test_the_flags_of_a_run_set_its_scenario(release, command):
    release.bring_inputs()
    Path("run.db").touch()
    release.launch(f"{command} {SCENARIO_FLAGS} --out run.db --overwrite")
    run = launch.open_run("run.db")
    release.assert_holds(run.scenario, SCENARIO)
    assert run.summary["status"] == "finished"
    assert {np.asarray(sensor["R"]).item(0) for sensor in run.scenario["sensors"]} == {0.7}


@pytest.mark.parametrize("name", ["design", "design of a network", "fit-link", "sweep"])
def test_an_answer_in_json_keeps_its_keys(release, name):
    release.bring_inputs()
    then = release.stored("interface")["answers"][name]
    release.assert_has_keys(json.loads(release.launch(f"{then['command']} --json")), then["json"])


def test_a_saved_fit_runs(release):
    release.bring_inputs()
    release.launch(f"data rooms.csv {LOG_FLAGS} --clock inline --save-scenario fit.toml --out 1.db")
    release.launch("run fit.toml --clock inline --out 2.db")
    first, second = (launch.open_run(path).states("base/kalman") for path in ("1.db", "2.db"))
    release.assert_close(second, first)


def test_the_released_template_and_a_new_one_run(release):
    Path("old.toml").write_text(release.stored("interface")["template"])
    release.launch("init new.toml --overwrite")
    for file in ("old.toml", "new.toml"):
        assert (
            json.loads(release.launch(f"run {file} --steps 3 --clock inline --json"))["steps"] == 3
        )


def test_every_estimator_is_listed(release):
    listing = release.launch("list").split()
    summaries = release.stored("records")["every-estimator"], release.stored("runs")["single"]
    for key in (key for each in summaries for key in each["summary"]["estimators"]):
        assert key.partition("/")[2].partition(":")[0] in listing


def test_bad_input_exits_with_2_and_replaces_nothing(release):
    release.launch("ring --clock inline --link 'loss lots'", status=2)
    Path("taken.db").write_text("mine")
    release.launch("ring --clock inline --out taken.db", status=2)
    assert Path("taken.db").read_text() == "mine"


def test_a_run_in_real_time_takes_a_fault_and_ends_on_ctrl_c(release):
    release.bring_inputs()
    words = "run cart.toml --steps 0 --out live.db --json"
    child = release.start(words, stderr=subprocess.DEVNULL)

    def wait_for(condition):
        while not (Path("live.db.live").exists() and condition(launch.open_run("live.db").summary)):
            assert child.poll() is None
            time.sleep(0.05)

    wait_for(lambda summary: summary["steps"] > 0)
    release.launch("fault live.db drift a -0.5")
    release.launch("fault live.db mend a --step 100000")
    wait_for(lambda summary: summary["faults"])
    child.send_signal(signal.SIGTERM)
    summary = json.loads(child.communicate(timeout=120)[0])
    assert (child.returncode, summary["status"]) == (130, "interrupted")
    assert summary["faults"][0]["do"] == "drift a -0.5"
    then = release.stored("records")["realtime"]["summary"]
    # These have a key for each thing that happened, which depends on the host's timing.
    varying = {"reasons": {}, "rejected": {}, "timing": then["timing"] | {"missed_by": {}}}
    # A run with faults has no predicted errors.
    scores = {key: {"mse": 0, "nees": 0, "bytes": 0} for key in then["estimators"]}
    release.assert_has_keys(summary, then | varying | {"estimators": scores})


@pytest.mark.slow
def test_a_paper_is_reproduced(release):
    words = "paper observers --out figures --effort 0.01 --seed 2 --overwrite --json"
    row = dict.fromkeys(["case", "estimator", "mse", "mse_margin", "predicted_mse"])
    answer = json.loads(release.launch(words))
    release.assert_has_keys(answer, {"paper": "", "rows": [row | {"predicted_kind": None}]})
    assert {path.suffix for path in Path("figures").iterdir()} >= {".png", ".pdf", ".svg", ".csv"}


@pytest.mark.slow
def test_a_released_record_is_served_as_a_page(release):
    words = f"watch {release.bring_record('lockstep')} --web --port 0"
    child = release.start(words, stderr=subprocess.PIPE)
    address = next(w for line in child.stderr for w in line.split() if w.startswith("http://"))
    assert address.startswith("http://127.0.0.1:")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(address, timeout=60) as page:
        assert b"<html" in page.read()
