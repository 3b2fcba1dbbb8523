"""One seed gives the release's noises and packet fates, for every scenario key and link model."""

import json

import launch

SCORES = ("mse", "nees", "rmse_unseen", "hold_rmse_unseen", "nis", "diverged_at")


def test_a_seed_gives_the_released_run(release, case):
    release.bring_inputs()
    summary = json.loads(release.launch(f"{case['command']} --clock inline --out run.db --json"))
    run = launch.open_run("run.db")
    for table in ("truth", "readings"):
        for column, expected in case[table].items():
            found = getattr(run, table)[column]
            if column in ("step", "sensor"):
                assert found.tolist() == expected
            else:
                release.assert_close(found, expected, f"{table}.{column}")
    release.assert_same_table(release.launch("export run.db packets"), case["packets"])

    then = case["summary"]
    release.assert_has_keys(summary, then)
    for key in ("status", "clock", "seed", "steps", "packets", "faults"):
        release.assert_holds(summary[key], then[key], key)
    for key, figures in then["estimators"].items():
        scores = {name: figures[name] for name in SCORES if name in figures}
        release.assert_holds(summary["estimators"][key], scores, key)
