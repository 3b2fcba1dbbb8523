import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from launch.results.record.reader import Record
from launch.results.record.series import Series

NASTY = '<script>alert("$x^$")</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_runs_report_stands_alone_and_users_text_stays_text(run, cart, cli):
    cart["sensors"][0]["id"], cart["network"] = NASTY, {"edges": [["b", "c"]]}
    record = run(cart, uplink="loss 20% delay 90ms 90ms", out="r.db")
    assert cli("report", "r.db").exit_code == 0
    page = Page("r.html")
    assert "script" not in page.tags
    assert NASTY in page.text
    assert f"{record.summary['estimators']['base/kalman']['mse']:#.4g}" in page.text
    images = [
        base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.sources
    ]
    assert {image[:4] for image in images} == {b"\x89PNG"}
    assert len(images) == len(list(Path("r-figures").glob("*.pdf"))) == 6
    assert cli("report", "r.db").exit_code == 2

    again = re.search(r"launch (run \S+)", page.text)[1].split()
    cli(*again, "--out", "again.db")
    assert (
        cli("export", "again.db", "estimates").stdout == cli("export", "r.db", "estimates").stdout
    )


def test_the_curves_average_to_the_summary(run):
    record = run(
        "ring", nodes=3, rounds=1, steps=500, algorithm=["local", "reduced-order"], base="kalman"
    )
    series = Series(Record(record.path))
    for key, row in record.summary["estimators"].items():
        assert series.errors(key)[0].mean() == pytest.approx(row["mse"])
    assert series.central_errors().mean() == pytest.approx(
        record.summary["reference"]["central_mse"]
    )
    frame = record.to_pandas()
    assert (frame[frame["where"] == "base"]["x1"] == record.states("base/kalman")[:, 1]).all()


def test_a_sweeps_report_survives_a_spreadsheet(cli):
    small = "sweep", "ring", "--nodes", 2, "--steps", 5, "--workers", 1
    cli(*small, "--runs", 2, "--vary", "rounds=1,2")
    cli("report", "sweep.csv")
    pd.read_csv("sweep.csv").to_csv(
        "saved.csv", sep=";", decimal=",", index=False, encoding="utf-16"
    )
    cli("report", "saved.csv")
    original, saved = (
        Page(f"{name}.html").text.partition("Results")[2] for name in ("sweep", "saved")
    )
    assert original.partition("To repeat it")[0].strip() == saved.partition("Written by")[0].strip()
    assert "To repeat it" in original


def test_a_logs_run_has_a_report_too(cli):
    walk = np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=0)
    pd.DataFrame(walk, columns=list("abc")).rename_axis("time").to_csv("log.csv")
    cli("data", "log.csv", "--clock", "inline", "--out", "r.db")
    assert cli("report", "r.db").exit_code == 0
    assert "holding the last value" in Page("r.html").text
