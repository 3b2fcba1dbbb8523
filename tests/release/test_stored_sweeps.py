"""A sweep that the release left half finished goes on from there."""

import csv
import io
from pathlib import Path

LABELS = ("uplink.loss", "rounds", "nodes", "run", "seed", "estimator", "status", "scenario")


def lay_out(release, sweep, table):
    release.bring_inputs()
    Path("table.csv").write_text(table, newline="")
    Path("table.csv.json").write_text(sweep["beside"])


def with_first_mse(table, mse):
    rows = list(csv.reader(io.StringIO(table)))
    rows[1][rows[0].index("mse")] = mse
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def test_a_sweep_resumes_and_keeps_the_rows_that_it_had(release, sweep):
    # A run that was done again would lose this mark.
    lay_out(release, sweep, with_first_mse(sweep["half"], "0.125"))
    release.launch(f"{sweep['command']} --workers 1 --out table.csv")
    expected = with_first_mse(sweep["whole"], "0.125")
    release.assert_same_table(Path("table.csv").read_text(), expected, exact=LABELS)


def test_a_half_finished_sweep_gives_a_report(release):
    sweep = release.stored("sweeps")["file"]
    lay_out(release, sweep, sweep["half"])
    release.launch("report table.csv")
    assert "consensus-hybrid" in Path("table.html").read_text(encoding="utf-8")
    assert list(Path("table-figures").glob("*.pdf"))
