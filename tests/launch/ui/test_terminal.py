import pytest

from launch.runtime.runner import Runner
from launch.scenario import load
from launch.ui.terminal.dashboard import dashboard


def screens(source, width=80, height=24, **ready):
    """The live view before the first step and after the last."""
    runner = Runner(load(source, {"steps": 6, "clock": "inline"}, **ready), None, False, 0)
    before = dashboard("run", runner.run_state, width, height).plain
    runner.run()
    return before, dashboard("run", runner.run_state, width, height).plain


@pytest.mark.parametrize(("width", "height"), [(80, 24), (200, 60), (30, 8)])
@pytest.mark.parametrize("ready", [{"nodes": 1}, {"nodes": 10}, {"nodes": 90, "plant": "tracking"}])
def test_the_live_view_fits_its_terminal(width, height, ready):
    for screen in screens("ring", width, height, **ready):
        lines = screen.split("\n")
        assert len(lines) <= height
        assert max(map(len, lines)) <= width


def test_the_default_ring_shows_every_estimator_and_link_in_80_by_24():
    screen = screens("ring")[1]
    assert screen.count("→") == 30
    assert "…" not in screen
    for word in ("nodes/consensus-hybrid", "base/kalman:buffer=1", "NEES", "truth", "missed"):
        assert word in screen


def test_a_large_network_is_condensed():
    assert "120 between sensors" in screens("ring", nodes=60, plant="tracking")[1]


def test_an_id_is_never_taken_for_markup(cart):
    cart["sensors"][0]["id"] = "[/red]"
    assert "[/red]" in screens(cart)[1]


def test_a_pipe_gets_plain_lines_then_the_table_and_the_records_path(cli):
    out = cli("ring", "--steps", 2, "--clock", "inline", "--out", "[b]r.db").stdout
    assert out.startswith("step 1/2")
    assert "\x1b" not in out
    assert "base/fusion-estimates" in out
    assert out.rstrip().endswith("[b]r.db")


def test_list_and_version(cli):
    assert "consensus-hybrid" in cli("list").stdout
    assert cli("--version").stdout.startswith("kalmesh 0.")
