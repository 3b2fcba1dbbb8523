"""Every estimator under every kind of fault, on a plant that a known input drives."""

import numpy as np
import pytest
from oracle import assert_close, columns

from launch.scenario.presets import heat

REDUCED = ["reduced-order", "reduced-order-dici"]
# Their error depends on the size or the speed of the state, as docs/faults.md says.
BIASED = ["consensus-estimates", "consensus-vector", "dynamic-consensus"]
NODES = [
    *["local", "neighbourhood", "flooding", "consensus-information", "consensus-hybrid"],
    *["consensus-measurements", "consensus-ratio", "kalman-consensus"],
    *["column-gain", "own-gain", "two-stage", *REDUCED, *BIASED],
]
BASE = [
    *["kalman", "ekf", "kalman-resend", "constant-gain", "open-loop", "fusion-information"],
    *["fusion-partial-sums", "fusion-estimates", "fusion-estimates-fixed"],
]
NEVER_OVERCONFIDENT = [
    *["nodes/local", "nodes/neighbourhood", "nodes/flooding", "nodes/consensus-information"],
    *["nodes/two-stage", "base/kalman", "base/kalman-resend", "base/fusion-information"],
    *[f"nodes/{name}" for name in REDUCED],
]
# Its second stage depends slightly on the origin (docs/precision.md). The error is about 0.3.
TWO_STAGE_TOLERANCE = 3e-3
FAULTS = {
    "cut": {"fault": ["5: cut 1 2"]},
    "partition": {"fault": ["5: partition 0 1", "20: heal"]},
    "kill": {"fault": ["5: kill 1"]},
    "restart": {"fault": ["5: kill 1", "10: restart 1", "10: restart 2"]},
    "start": {"fault": ["8: start 3"]},
    "pause": {"fault": ["5: pause 1", "15: resume 1", "18: pause base", "21: resume base"]},
    "base": {"fault": ["5: kill base", "12: restart base"]},
    "netem": {"fault": ["5: kill netem", "15: restart netem"]},
    "link": {"fault": ["5: link 1 2 delay 250ms"]},
    "bursts": {"link": "loss gemodel 10% 20%", "uplink": "loss gemodel 10% 20%"},
    "late": {"link": "delay 150ms 100ms duplicate 10% corrupt 10%", "uplink": "delay 150ms 100ms"},
}
ALL_AT_ONCE = {
    "link": "loss gemodel 5% 40% delay 15ms 15ms",
    "uplink": "loss 20%",
    "fault": [
        *["2: start 3", "4: cut 1 2", "6: kill 0", "8: restart 0", "9: pause 2", "11: resume 2"],
        *["12: partition 0 1", "14: heal", "15: restart base", "16: kill netem"],
        "17: restart netem",
    ],
}


def ring(sensors, heating):
    scenario = heat(sensors)
    scenario["plant"] |= {"B": np.linspace(1, 2, 2 * sensors), "u": heating}
    scenario["network"] = {"topology": "ring", "rounds": 4}
    scenario["network"] |= dict.fromkeys(["link", "uplink", "downlink"], "none")
    return scenario


def errors(record, key):
    """The error of each estimate that was reported. States that a sensor lacks are NaN."""
    rows = record.estimates[record.estimates["estimator"] == key.partition("/")[2]]
    assert len(rows)
    return columns(rows, "x") - record.states()[rows["step"]]


def assert_claims_hold(run, faults, *, sensors, steps):
    driven, still = (
        run(ring(sensors, heating), algorithm=NODES, base=BASE, steps=steps, **faults)
        for heating in (5.0, 0.0)
    )
    scores = driven.summary["estimators"]
    for key in scores:
        name = key.partition("/")[2]
        if name not in BIASED:
            change = np.nanmax(np.abs(errors(driven, key) - errors(still, key)))
            assert change < (TWO_STAGE_TOLERANCE if name == "two-stage" else 1e-6), key
    for key in NEVER_OVERCONFIDENT:
        assert scores[key]["nees"] < 1.5, key
    assert_close(errors(driven, "base/fusion-information"), errors(driven, "base/kalman"), 1e-6)
    for name in REDUCED:
        reduced = errors(driven, f"nodes/{name}")
        local = errors(driven, "nodes/local")[np.isfinite(reduced)]
        assert np.nanmean(reduced**2) < 1.1 * np.mean(local**2), name
    assert set(driven.summary["rejected"]) <= {"corrupt", "duplicate", "stale"}


def test_the_documented_claims_hold_under_all_faults_at_once(run):
    assert_claims_hold(run, ALL_AT_ONCE, sensors=4, steps=24)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FAULTS)
def test_the_documented_claims_hold_under_each_fault(run, kind):
    assert_claims_hold(run, FAULTS[kind], sensors=4, steps=30)


@pytest.mark.parametrize("name", REDUCED)
def test_a_sensor_that_hears_nobody_is_the_local_filter(run, name):
    record = run(ring(4, 5.0), algorithm=["local", name], steps=12, fault=["0: cut 1"])
    rows = record.estimates[record.estimates["where"] == "1"]
    for prefix in ("x", "var"):
        reduced = columns(rows[rows["estimator"] == name], prefix)
        local = columns(rows[rows["estimator"] == "local"], prefix)
        assert_close(reduced[np.isfinite(reduced)], local[np.isfinite(reduced)])


def test_a_plant_too_large_for_one_fallback_is_still_predicted(run):
    driven, still = (
        run(ring(24, heating), algorithm=REDUCED[0], rounds=1, steps=15, fault=["3: cut 1"])
        for heating in (5.0, 0.0)
    )
    key = "nodes/reduced-order"
    np.testing.assert_allclose(errors(driven, key), errors(still, key), atol=1e-8)
    assert driven.summary["estimators"][key]["nees"] < 1.3


def test_the_reduced_order_filter_takes_over_again_after_a_cut(run):
    options = {"algorithm": REDUCED[0], "rounds": 1, "steps": 45}
    calm = run(ring(4, 5.0), **options)
    healed = run(ring(4, 5.0), fault=["5: cut 1", "12: heal"], **options)
    variances = [
        columns(each.estimates[each.estimates["step"] == 44], "var") for each in (calm, healed)
    ]
    np.testing.assert_allclose(*variances, rtol=1e-9)


def test_the_units_of_the_states_do_not_matter_under_faults(run):
    scales = 10.0 ** np.array([-7, 6, 0, 3, -3, 7, -6, 1])
    plain = ring(4, 5.0)
    plant = plain["plant"]
    scaled = plain | {
        "plant": plant
        | {
            "A": scales[:, None] * plant["A"] / scales,
            "B": scales * plant["B"],
            "Q": np.diag(plant["Q"] * scales**2),
            "x0": scales * plant["x0"],
            "P0": np.diag(scales**2),
        },
        "sensors": [sensor | {"C": sensor["C"] / scales} for sensor in plain["sensors"]],
    }
    names = ["flooding:window=4", *REDUCED]
    records = [
        run(each, algorithm=names, steps=14, fault=["6: restart 1"]) for each in (plain, scaled)
    ]
    for key in (f"nodes/{name}" for name in names):
        np.testing.assert_allclose(
            errors(records[1], key) / scales, errors(records[0], key), atol=1e-7
        )


def warnings_of(record):
    return " ".join(record.summary["warnings"])


@pytest.mark.parametrize(("noise", "warns"), [(1e-4, True), (0.05, False)])
def test_the_run_says_when_dici_has_not_converged(run, noise, warns):
    scenario = ring(4, 0.0)
    scenario["plant"]["Q"] = noise
    record = run(scenario, algorithm=REDUCED[1], steps=30)
    assert ("have not converged" in warnings_of(record)) == warns


def test_the_run_names_the_estimators_that_need_every_sensor(run):
    scenario = {
        "plant": {"A": 1, "Q": 0.1},
        "sensors": [{"C": 1, "R": 1}] * 6,
        "network": {"topology": "ring", "rounds": 1, "link": "none", "uplink": "none"},
    }
    options = {
        "algorithm": ["own-gain", "consensus-hybrid"],
        "base": ["kalman", "fusion-partial-sums"],
        "steps": 80,
    }
    said = warnings_of(run(scenario, fault=[f"1: kill {i}" for i in range(5)], **options))
    assert "nodes/own-gain can be unstable" in said
    assert "nodes/consensus-hybrid multiplies" in said
    assert "base/fusion-partial-sums uses gains" in said
    assert "base/kalman" not in said
    assert not warnings_of(run(scenario, **options))


def test_the_run_says_when_the_error_is_that_of_a_dead_sensor(run):
    record = run(ring(4, 5.0), algorithm=REDUCED[0], steps=10, fault=["3: kill 1"])
    assert "Their last estimates are scored" in warnings_of(record)
