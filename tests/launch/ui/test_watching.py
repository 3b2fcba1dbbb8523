"""`launch watch`, and the page in a real browser."""

import http.client
import os
import re
import shutil
import signal
import time
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from commands import ENDLESS, all_gone, eventually, started, summary_so_far

from launch.results.record.reader import Record
from launch.results.record.series import Series
from launch.ui.replay.state import RecordedRunState
from launch.ui.terminal.dashboard import dashboard
from launch.ui.terminal.network import network_lines

HOSTILE = '<img src=x onerror="document.title=1">$$a$$'
# Where a participant's mark is on the screen, from Bokeh's own scales.
PLACE = """(index) => {
    const marks = Bokeh.documents[0].get_model_by_name("processes"), data = marks.data_source.data;
    const view = Bokeh.index.get_one(marks), box = view.parent.el.getBoundingClientRect();
    return [box.x + view.xscale.compute(data.x[index]), box.y + view.yscale.compute(data.y[index])];
}"""
LAST_DRAWN = """() => Math.max(-1, ...[...Bokeh.documents[0].all_models]
    .filter(model => model.data?.xs?.length).map(model => model.data.xs[0].at(-1) || 0))"""


def address_of(process):
    return re.search(r"http://\S+", process.stderr.readline())[0]


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("KALMESH_CI") else pytest.skip)("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, trouble = browser.new_page(viewport={"width": 1400, "height": 860}), []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: trouble.append(error))
        page.on(
            "request",
            lambda r: urlsplit(r.url).hostname in ("127.0.0.1", None) or trouble.append(r),
        )
        yield page
        browser.close()
    assert not trouble


def test_a_record_read_back_gives_the_scores_that_its_run_did(run):
    algorithms = ["consensus-hybrid", "reduced-order"]
    done = run(
        "ring", nodes=4, steps=30, algorithm=algorithms, fault=["9: restart 1", "20: kill base"]
    )
    scorer = RecordedRunState(Record(done.path))
    for until in (1, 13, 30):
        scorer.advance(until)
    for key, row in done.summary["estimators"].items():
        assert scorer.scores[key].squared_error.value == pytest.approx(row["mse"])
        assert scorer.scores[key].nees.value == pytest.approx(row["nees"])
    assert scorer.central.squared_error.value == pytest.approx(
        done.summary["reference"]["central_mse"]
    )
    assert scorer.traffic.counts == done.summary["packets"]
    scorer.watch("2")
    key = "nodes/consensus-hybrid"
    assert [step[key][0].tolist() for step in scorer.track] == done.states(key, "2").tolist()
    assert "step 20: kill base" in dashboard("run", scorer, 120, 30).plain


def test_playback_runs_none_of_the_scenarios_code(run, cli):
    Path("mine.py").write_text(
        "from nodes.algorithms.local import Local\nopen('ran', 'w').close()\nclass Mine(Local): "
        "pass"
    )
    done = run("ring", nodes=2, steps=5, algorithm="mine.py:Mine")
    Path("ran").unlink()
    with started("watch", done.path, "--speed", 100) as process:
        assert "central filter" in process.communicate()[0]
    assert not Path("ran").exists()


def test_watch_attaches_to_a_run_and_ends_with_it():
    with started(*ENDLESS) as process:
        summary_so_far()
        with started("watch", "r.db") as watcher:
            assert watcher.stdout.readline().startswith("step")
            process.send_signal(signal.SIGINT)
            assert "interrupted after" in watcher.communicate()[0]


def test_the_page_needs_its_token_its_host_and_its_origin_and_dies_with_the_launcher():
    with started(*ENDLESS, "--web") as process:
        url = urlsplit(address_of(process))

        def status(path, **headers):
            connection = http.client.HTTPConnection(url.hostname, url.port, timeout=90)
            connection.request("GET", path, headers=headers)
            answer = connection.getresponse().status
            connection.close()
            return answer

        assert status(url.path) == 200
        assert {status(path) for path in ("/", "/ws", "/static/js/bokeh.js", url.path[:-2])} == {
            403
        }
        for path in (url.path, url.path + "ws"):
            assert status(path, Host=f"elsewhere.test:{url.port}") == 403
            assert status(path, Origin="http://elsewhere.test") == 403
        children = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        process.kill()
        eventually(lambda: all_gone(children))


@pytest.mark.slow
def test_the_plots_advance_and_a_sensor_that_is_killed_from_the_page_returns(page):
    with started(*ENDLESS, "--web") as process:
        page.goto(address_of(process))
        page.get_by_text('Sensor "0"').wait_for()
        generated, pid = page.evaluate(LAST_DRAWN), summary_so_far()["pids"]["nodes"]["1"]
        eventually(lambda: page.evaluate(LAST_DRAWN) > generated + 5)

        def chosen():
            page.mouse.click(*page.evaluate(PLACE, 1))
            time.sleep(0.5)
            return page.get_by_text('Sensor "1"').count()

        eventually(chosen)
        page.get_by_role("button", name="Kill").click()
        page.get_by_text('Sensor "1": down').wait_for()
        eventually(lambda: all_gone([pid]))
        page.get_by_role("button", name="Restart").click()
        page.get_by_text(re.compile('Sensor "1": (on time|late)')).wait_for()
        assert not all_gone([summary_so_far()["pids"]["nodes"]["1"]])


@pytest.mark.slow
def test_an_id_stays_text_on_the_page(page, run, cart):
    cart["sensors"][0]["id"] = HOSTILE
    with started("watch", run(cart).path, "--web", "--speed", 50) as process:
        page.goto(address_of(process))
        page.get_by_text(HOSTILE).wait_for()
        page.get_by_text("step 20").wait_for()
        assert page.title() == "Kalmesh"


def test_a_cut_link_shows_as_cut_and_not_as_one_that_loses_little(run):
    done = run("ring", nodes=4, steps=40, link="loss 100%", fault="10: cut 0 1")
    scorer = RecordedRunState(Record(done.path))
    scorer.advance(40)
    assert scorer.traffic.links["0", "1"].loss == 1
    assert re.search(r"→1 +cut", dashboard("run", scorer, 100, 40).plain)
    assert "2 cut" in "".join(line.plain for line in network_lines(scorer, 80, 4))


def test_a_dead_sensors_share_of_the_error_is_in_playback_and_figures_too(run):
    done = run("ring", nodes=4, steps=30, algorithm="reduced-order", fault="5: kill 1")
    key, scorer = "nodes/reduced-order", RecordedRunState(Record(done.path))
    scorer.advance(30)
    mse = pytest.approx(done.summary["estimators"][key]["mse"])
    assert scorer.scores[key].squared_error.value == mse
    assert Series(scorer.record).errors(key)[0].mean() == mse
