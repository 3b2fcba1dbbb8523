"""`launch check` tells a corrected estimator from a damaged record."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from launch.scenario import load
from launch.system import builder
from launch.system.corrections import CORRECTIONS, REVISION, corrected_since
from launch.system.registry import LOCATIONS

RESTART = {"algorithm": ["flooding", "local"], "fault": ["3: kill b", "6: restart b"]}


def as_format_1(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(
            "ALTER TABLE packets DROP network; ALTER TABLE inbox DROP network;"
            "DELETE FROM meta WHERE key IN ('networks', 'revision'); PRAGMA user_version = 1"
        )


def scale(path, estimator, step, factor=1.01):
    with closing(sqlite3.connect(path)) as db, db:
        db.create_function("scaled", 1, lambda x: (np.frombuffer(x) * factor).tobytes())
        query = "UPDATE estimates SET x = scaled(x) WHERE estimator = ? AND step = ?"
        db.execute(query, [estimator, step])


def test_a_corrected_estimator_is_named_and_the_others_are_still_checked(run, cli, cart):
    path = run(cart, **RESTART).path
    as_format_1(path)
    assert "corrected" not in cli("check", path).stdout
    scale(path, "flooding", step=8)
    outcome = cli("check", path)
    assert outcome.exit_code == 0
    assert "nodes/flooding has been corrected since" in outcome.stdout
    assert "from step 8" in outcome.stdout
    scale(path, "local", step=15)
    outcome = cli("check", path)
    assert outcome.exit_code == 1
    assert "local at" in outcome.stderr


@pytest.mark.parametrize(
    ("options", "step", "old"),
    [(RESTART, 8, False), (RESTART, 2, True), ({"algorithm": ["flooding"]}, 8, True)],
    ids=["a new record", "before the restart", "no restart"],
)
def test_damage_is_caught_where_no_correction_applies(run, cli, cart, options, step, old):
    path = run(cart, **options).path
    if old:
        as_format_1(path)
    scale(path, "flooding", step)
    assert cli("check", path).exit_code == 1


def test_the_round_off_of_another_revision_is_not_damage(run, cli, cart):
    path = run(cart).path
    scale(path, "kalman", step=5, factor=1 + 1e-8)
    assert cli("check", path).exit_code == 1
    as_format_1(path)
    assert cli("check", path).exit_code == 0


def test_an_old_record_with_a_shared_queue_agrees_and_gets_a_warning(run, cli, cart, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(builder, "plan_copies", lambda *_: [])
        path = run(cart, algorithm=["flooding", "consensus-hybrid"], link="rate 24kbit").path
    as_format_1(path)
    outcome = cli("check", path)
    assert outcome.exit_code == 0
    assert "All 140 estimates agree" in outcome.stdout
    assert "shared packets" in outcome.stderr


@pytest.mark.parametrize(
    ("plant", "options", "expected"),
    [
        ({}, {}, {}),
        ({"Q": [[0, 0], [0, 0.01]]}, {}, {}),
        ({"P0": 1e12}, {}, {"nodes/consensus-hybrid": 0, "base/kalman": 0}),
        ({}, {"algorithm": ["reduced-order"], "link": "none"}, {}),
        ({}, {"algorithm": ["reduced-order"], "link": "loss 5%"}, {"nodes/reduced-order": 0}),
        (
            {},
            {"algorithm": ["reduced-order"], "link": "none", "fault": ["2: stick a", "4: cut a b"]},
            {"nodes/reduced-order": 4},
        ),
    ],
)
def test_a_correction_applies_only_under_its_condition(cart, plant, options, expected):
    cart["plant"] |= plant
    run_builder = load(cart, {"clock": "inline", **options}).builder
    found = corrected_since(0, run_builder)
    assert {key: corrected.first_step for key, corrected in found.items()} == expected
    assert corrected_since(REVISION, run_builder) == {}


def test_no_correction_applies_to_the_default_ring():
    assert corrected_since(0, load("ring", {}).builder) == {}


def test_the_table_names_known_estimators_and_revisions():
    known = {name for kinds in LOCATIONS.values() for name in kinds}
    assert {name for entry in CORRECTIONS for name in entry.estimators or ()} <= known
    assert max(entry.revision for entry in CORRECTIONS) == REVISION
