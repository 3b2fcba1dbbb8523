"""What each fault means. The virtual clocks make it exact, and lockstep's processes are real."""

from contextlib import closing
from pathlib import Path
from sqlite3 import connect

import numpy as np
import pytest
from commands import all_gone, assert_accounts_balance, assert_same_run, pids_of

import launch

EVERY_FAULT = [
    "4: start 3",
    "5: kill 1",
    "8: restart 1",
    "9: pause 2",
    "12: resume 2",
    "13: cut 0 1",
    "15: partition 2 3",
    "17: heal",
    "18: link 0 base loss 50% delay 2steps",
    "19: stick 0",
    "19: drift 1 0.5",
    "20: spike 2 -9",
    "22: mend 0",
    "23: kill base",
    "25: restart base",
    "27: kill netem",
    "29: restart netem",
]
SMALL = {"nodes": 4, "steps": 34, "rounds": 2}


def rows(run, query):
    with closing(connect(run.path)) as db:
        return db.execute(query).fetchall()


def away(run, key, where=None):
    return np.flatnonzero(np.isnan(run.states(key, where)[:, 0])).tolist()


def test_every_fault_does_with_real_processes_what_it_does_inline(run, cli):
    real = run("ring", clock="lockstep", fault=EVERY_FAULT, **SMALL)
    assert_same_run(real, run("ring", fault=EVERY_FAULT, **SMALL))
    assert_accounts_balance(real.summary)
    assert all_gone(pids_of(real.summary))
    assert cli("check", real.path).exit_code == 0


@pytest.mark.parametrize("clock", ["inline", "realtime"])
def test_each_fault_takes_effect_in_its_own_step(run, cli, clock):
    done, calm = run("ring", clock=clock, fault=EVERY_FAULT, **SMALL), run("ring", **SMALL)
    absences = [away(done, "nodes/consensus-hybrid", name) for name in "0123"]
    assert absences == [[], [5, 6, 7], [9, 10, 11], [0, 1, 2, 3]]
    assert away(done, "base/kalman") == [23, 24]
    cuts = rows(done, "SELECT DISTINCT step, sender || receiver FROM packets WHERE reason = 'cut'")
    assert set(cuts) == {(k, link) for k in range(13, 17) for link in ("01", "10")} | {
        (k, link) for k in (15, 16) for link in ("12", "21", "30", "03")
    }
    p = done.packets
    assert set(p["fate"][np.isin(p["step"], [27, 28])]) == {"dropped"}
    changed = p[(p["from"] == "0") & (p["to"] == "base") & (p["step"] >= 18)]
    assert set(changed["delay_ms"][changed["fate"] == "delivered"]) == {200}

    def readings(of, name, first, last):
        r = of.readings
        return r["y0"][(r["sensor"] == name) & (r["step"] >= first) & (r["step"] <= last)]

    assert list(readings(done, "0", 18, 22)) == [*readings(calm, "0", 18, 18)] * 4 + [
        *readings(calm, "0", 22, 22)
    ]
    for name, offsets in (("1", [0, 0.5, 1, 1.5]), ("2", [0, 0, -9, 0])):
        assert readings(done, name, 18, 21) - readings(calm, name, 18, 21) == pytest.approx(offsets)
    assert_accounts_balance(done.summary)
    assert cli("check", done.path).exit_code == 0


@pytest.mark.parametrize(
    "faults", [["20: kill 3", "60: restart 3"], ["20: partition 0 1 2 3", "60: heal"]]
)
def test_the_default_ring_is_back_within_a_fifth_of_its_error_in_50_steps(run, faults):
    query = "SELECT avg(squared_error) FROM estimates WHERE step >= 100 GROUP BY place"
    calm, hurt = (rows(run("ring", steps=110, base="none", fault=f), query) for f in ([], faults))
    assert (np.array(hurt) < 1.2 * np.array(calm)).all()


def test_a_restarted_sensor_claims_what_the_model_alone_supports(run):
    scenario = {"steps": 8, "plant": {"A": 1, "Q": 2, "P0": 3}, "sensors": [{"C": 1, "R": 5}]}
    done = run(scenario, algorithm="local", base="none", fault="6: restart 0")
    assert done.estimates["var0"][6] == pytest.approx(1 / (1 / (3 + 6 * 2) + 1 / 5))


def test_a_restarted_base_station_is_a_filter_that_missed_the_readings_between(run, cart):
    def kalman(*faults):
        return run(cart, algorithm="none", fault=faults).states("base/kalman")[12:]

    resumed = kalman("8: kill base", "12: restart base")
    assert resumed == pytest.approx(kalman("8: cut base", "12: heal"), rel=1e-12)


@pytest.mark.parametrize("key", ["kalman", "fusion-estimates", "kalman-resend"])
def test_the_base_station_stays_honest_while_sensors_restart(run, key):
    faults = [f"{step}: restart {step % 4}" for step in range(10, 300, 9)]
    done = run("ring", nodes=4, steps=300, algorithm="none", base=key, fault=faults)
    assert done.summary["estimators"][f"base/{key}"]["nees"] < 1.25


def test_clocks_that_are_off_and_duty_cycles_agree_between_lockstep_and_inline(run, cart, cli):
    cart["sensors"][0]["clock"] = {"offset": 0.13, "drift": -0.05, "jitter": 0.01}
    cart["sensors"][1]["duty"] = {"awake": 3, "asleep": 2}
    inline = run(cart)
    assert_same_run(run(cart, clock="lockstep"), inline)
    assert away(inline, "nodes/consensus-hybrid", "b") == [k for k in range(20) if k % 5 >= 3]
    # It starts 1.3 steps behind and gains 0.05 in each, so it is under one behind from step 7.
    late = rows(
        inline,
        "SELECT sent_step, step - sent_step FROM inbox WHERE place = 'base' AND sender = 'a'",
    )
    assert {lag for step, lag in late if step < 4} == {1}
    assert {lag for step, lag in late if step > 8} == {0}
    assert cli("check", inline.path).exit_code == 0


def test_a_timetable_in_a_file_means_what_the_flag_does(run):
    plain = "steps = 9\n[plant]\nA = 1\nQ = 1\n[[sensors]]\nid = 'a b'\nC = 1\nR = 1\n"
    Path("plain.toml").write_text(plain)
    Path("timed.toml").write_text(f"""{plain}[[faults]]\nstep = 4\ndo = 'kill "a b"'\n""")
    timed = run("timed.toml")
    assert_same_run(timed, run("plain.toml", fault="4: kill 'a b'"))
    assert timed.summary["faults"] == [{"step": 4, "do": 'kill "a b"'}]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("3: kil 1", 'Did you mean "kill"'),
        ("3: kill 77", '"77": there is no such sensor'),
        ("3: stick base", '"base": this fault does not apply'),
        ("3: cut 0 2", "no link"),
        ("3: drift 0 fast", "not a number"),
        ("3: link 0 1 los 5%", "loss"),
        ("kill 1", "step"),
    ],
)
def test_a_bad_fault_is_refused_before_the_run(run, fault, words):
    with pytest.raises(launch.InputError, match=words):
        run("ring", fault=fault, **SMALL)


def test_theory_and_the_bound_claim_nothing_that_a_fault_makes_false(run, cart):
    assert "predicted_mse" in run(cart).summary["estimators"]["base/kalman"]
    assert "can beat it" in run(cart, bound=True, fault="5: drift a 1").summary["warnings"][0]
    cart["sensors"][0]["clock"] = {"drift": 0.01}
    assert "predicted_mse" not in run(cart).summary["estimators"]["base/kalman"]


def test_faults_export_and_one_that_never_comes_is_said(run, cart):
    done = run(cart, fault=["9: kill b", "3: cut a b", "20: kill c"])
    assert done.to_pandas("faults").to_numpy().tolist()[:2] == [[3, "cut a b"], [9, "kill b"]]
    assert 'before "20: kill c"' in done.summary["warnings"][0]
