from pathlib import Path

import numpy as np
import pytest

import launch
from estimation import Graph


@pytest.fixture
def template(cli):
    assert cli("init").exit_code == 0
    return Path("scenario.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps = 200", "stpes = 200", 's.toml: stpes is not a key. Did you mean "steps"?'),
        ("steps = 200", "steps = -1", "s.toml: steps should be at least 0, not -1."),
        ("steps = 200", "rounds = 2", "rounds is not a key. It belongs under [network]."),
        ("period = 0.1", "period = nan", "period should be a finite number"),
        ("period = 0.1", "period = 0,1", "Write decimals with a point."),
        ("Q = 0.01", "q = 0.01", 'plant.q is not a key. Did you mean "Q"?'),
        ("Q = 0.01", "", "s.toml: plant.Q is missing."),
        ("P0 = 1 ", "P0 = 0 ", "consensus-hybrid cannot run: it sends the inverse"),
        ("[[1, 0.1], [0, 1]]", "[1 0.1; 0 1]", "Write a matrix as a list of rows"),
        ("C = [[0, 1]]", "C = [[0, 1, 2]]", "s.toml: sensors[1].C is 1x3, but the plant has 2"),
        ("R = 0.2", "R = 0", "s.toml: sensors[1].R is singular"),
        ('id = "b"', 'id = "a"', 'sensors[1].id is "a", which is taken by sensors[0]'),
        ('id = "b"', 'id = "base"', "taken by the base station"),
        ('id = "b"', 'id = "\\u001b[2J"', "printable characters"),
        ('id = "b"', "id = “b”", "straight quotation marks"),
        ('topology = "ring"', 'topology = "rign"', 'Did you mean "ring"?'),
        ('topology = "ring"', 'edges = [["a", "z"]]', 'network.edges[0]: "z" is not a sensor'),
        ('topology = "ring"', 'arcs = [["a", "a"]]', "to itself"),
        ("rounds = 2", 'edges = [["a", "b"]]', "both a topology and edges"),
        ('from = "a"', 'from = "base"', 'there is no link from "base" to "base"'),
        ("loss 30%", "loss 130%", 's.toml: network.overrides[0].link: "130%" is over 100%'),
        ('"local"', '"kalman"', '"kalman" runs at the base station'),
    ],
)
def test_a_bad_scenario_exits_2_with_place_and_cause_and_makes_nothing(
    cli, template, old, new, message
):
    assert old in template
    Path("s.toml").write_text(template.replace(old, new, 1), encoding="utf-8")
    result = cli("run", "s.toml")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--link", "loss gemodle 1%", '--link: "gemodle" is not a loss model. Did you mean'),
        ("--nodes", "0", "--nodes should be from 1"),
        ("--nodes", "1500", "the limit is 2000"),
        ("--plant", "heet", 'Did you mean "heat"?'),
        ("--clock", "lockstpe", 'Did you mean "lockstep"?'),
        ("--period", "0", "--period should be at least"),
        ("--rounds", "0", "--rounds should be at least 1"),
        ("--seed", "-1", "--seed should be at least 0"),
        ("--base", "kalmann", '--base: "kalmann" is not an estimator. Did you mean "kalman"?'),
        ("--base", "kalman:bufer=1", 'Did you mean "buffer"?'),
        ("--base", "kalman:buffer=1.5", "Give a whole number."),
        ("--base", "kalman:buffer=0", "buffer must be at least 1"),
        ("--out", ".", "is a folder"),
    ],
)
def test_a_bad_flag_is_named(cli, flag, value, message):
    result = cli("ring", flag, value)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_scenario_means_the_same_in_any_unicode_encoding(run, template, encoding):
    Path("s.toml").write_bytes(template.replace("\n", "\r\n").encode(encoding))
    assert run("s.toml", steps=1).scenario == run("scenario.toml", steps=1).scenario


def test_a_files_paths_are_relative_to_it_and_a_flags_to_here(run, template):
    Path("sub").mkdir()
    Path("sub/s.toml").write_text(template.replace("loss 30% delay 2steps", "trace t.csv"))
    Path("sub/t.csv").write_text("delay_ms\n7\n")
    Path("t.csv").write_text("delay_ms\n9\n")
    packets = run("sub/s.toml", steps=2, uplink="trace t.csv").packets
    uplinks = packets[packets["to"] == "base"]
    assert set(uplinks[["from", "delay_ms"]].tolist()) == {("a", 7), ("b", 9), ("c", 9)}


@pytest.mark.parametrize(
    ("name", "edges"),
    [("ring", 6), ("line", 5), ("star", 5), ("tree", 5), ("grid", 7), ("complete", 15)],
)
def test_ready_topologies_have_their_edges(run, name, edges):
    assert len(run(name, nodes=6, steps=1).scenario["network"]["arcs"]) == 2 * edges


@pytest.mark.parametrize("name", ["ring", "line", "star", "tree", "grid", "complete", "geometric"])
@pytest.mark.parametrize("nodes", [1, 2, 13])
def test_every_topology_is_connected_at_any_size(run, name, nodes):
    result = run(name, nodes=nodes, steps=1, plant="tracking")
    arcs = map(tuple, result.scenario["network"]["arcs"])
    assert len(Graph(map(str, range(nodes)), arcs).parts()) == 1


def test_a_split_network_and_a_hidden_mode_are_named_in_warnings(cart):
    cart["network"] = {"edges": [["a", "b"]]}
    for sensor in cart["sensors"]:
        sensor |= {"C": [0, 1], "R": 1}
    with pytest.warns(UserWarning, match="detectable|split") as caught:
        launch.run(cart, clock="inline")
    assert "eigenvalue 1 (mostly x0)" in str(caught[0].message)
    assert "[a, b], [c]" in str(caught[1].message)


def test_an_unstable_plant_stops_while_its_noise_still_shows(run):
    scenario = {"plant": {"A": 1.3, "Q": 1}, "sensors": [{"C": 1, "R": 1}]}
    result = run(scenario, steps=500)
    assert result.summary["status"] == "stopped"
    assert "doubles begin to lose the noise" in result.summary["warnings"][0]
    assert 1e12 < np.abs(result.states()).max() < 1e13
    assert result.summary["estimators"]["base/kalman"]["mse"] < 2


def test_a_delay_of_exactly_two_steps_counts_two_steps_later(run, cart):
    states = run(cart, period=0.3, uplink="delay 2steps", algorithm="none").states("base/kalman")
    np.testing.assert_array_equal(states[:2], [[0, 1], [0.1, 1]])
    assert states[2, 1] != 1
