import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from commands import assert_accounts_balance
from scipy import stats

import launch
from launch.inputs.networks import read_positions


def arcs(run, cart, text, key="edges", **more):
    Path("net.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    cart["network"] = {key: "net.txt", **more}
    resolved = run(cart, steps=1).scenario["network"]["arcs"]
    return {a + b: share[0] if share else 1 for a, b, *share in resolved}


@pytest.mark.parametrize(
    "text",
    [
        "a b 0.9\nb c\nb a 0.5\n",
        "Site 4\n\nFrom;To;PDR\na;b;0,9\nb;c;\nb;a;0,5\n".encode("utf-16"),
        "rssi,target,source,loss\n-70,b,a,10%\n-60,c,b,0\n-80,a,b,50%\n",
    ],
)
def test_an_edge_list_goes_both_ways_unless_the_way_back_is_listed(run, cart, text):
    assert arcs(run, cart, text) == {"ab": 0.9, "ba": 0.5, "bc": 1, "cb": 1}
    assert arcs(run, cart, text, "arcs") == {"ab": 0.9, "ba": 0.5, "bc": 1}


@pytest.mark.parametrize("text", ["a 0 0\nb 3 4\nc 9 12\nd 1 1", "x,y,Node\n0,0,a\n3,4,b\n9,12,c"])
def test_loss_grows_with_distance_up_to_the_range(run, cart, text):
    near = 2 ** -(0.5**3)
    expected = {"ab": near, "ba": near, "bc": 0.5, "cb": 0.5}
    assert arcs(run, cart, text, "positions", range=10) == pytest.approx(expected)


def test_a_minute_of_latitude_is_a_nautical_mile():
    places = read_positions("id,Latitude,Longitude\na,48°00'00N,3°30'W\nb,48.0166667,-3.5")
    assert np.linalg.norm(np.subtract(places["a"], places["b"])) == pytest.approx(1853, abs=1)


K7 = """{"channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:32:22.0,a,b,11,-70,1.0,100
2018-01-11 17:00:00,a,b,11,-70,0.6,300
2018-01-11 17:00:00,a,b,12,-70,0.5,100
2018-01-11 17:00:00,c,a,12,-70,0.8,100
"""


def test_a_k7_link_is_down_on_a_channel_where_it_is_absent(run, cart):
    assert arcs(run, cart, gzip.compress(K7.encode()), "k7") == {"ab": 0.6, "ca": 0.4}
    assert arcs(run, cart, K7, "k7", channel=11) == {"ab": 0.7}


@pytest.mark.parametrize(
    ("text", "key", "more", "message"),
    [
        ("a b\nb z", "edges", {}, 'net.txt: line 2: "z" is not a sensor'),
        ("a b 90", "edges", {}, 'line 1: "90" is out of range'),
        ("a b 1\na b .5", "arcs", {}, "line 2: .* two different probabilities"),
        ("a 0 0\nb 1 1", "positions", {"range": 1}, "not in it: c"),
        ("a 0 0\nb 1 one", "positions", {"range": 1}, 'line 2: "one"'),
        ("a 0 0", "positions", {}, "range is missing"),
        (K7, "k7", {"channel": 5}, "Choose from: 11, 12"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(run, cart, text, key, more, message):
    with pytest.raises(launch.InputError, match=message):
        arcs(run, cart, text, key, **more)


def test_each_direction_loses_its_own_share_on_top_of_the_links_loss(run, cart):
    cart["network"] = {"arcs": [["a", "b", 0.5], ["b", "a"], ["b", "c"]], "link": "loss 20%"}
    packets = run(cart, steps=1000, base="none").packets
    for sender, share in (("a", 0.4), ("b", 0.8)):
        fates = packets[packets["from"] == sender]["fate"]
        assert stats.binomtest(int((fates == "delivered").sum()), len(fates), share).pvalue > 1e-4


def test_a_group_must_share_one_chain(run, cart):
    with pytest.raises(launch.InputError, match='group "g" differ'):
        run(cart, link="loss 5% group g", uplink="loss 6% group g")


def test_duplicates_change_no_estimate(run, cart):
    options = {"algorithm": "consensus-hybrid", "base": ["kalman", "fusion-estimates"], "rounds": 2}
    plain = run(cart, link="loss 20%", uplink="loss 20% delay 1step", **options)
    doubled = run(
        cart, link="loss 20% duplicate 60%", uplink="loss 20% delay 1step duplicate 60%", **options
    )
    assert doubled.estimates.tobytes() == plain.estimates.tobytes()
    assert doubled.summary["packets"]["duplicated"] > 0


def test_every_impairment_at_once_agrees_across_clocks_and_checks(run, cart, cli):
    spec = (
        "loss state 5% 40% duplicate 20% corrupt 10% delay 60ms 40ms reorder 20% rate 9kbit limit 3"
    )
    inline, lockstep = (run(cart, link=spec, uplink=spec, clock=c) for c in ("inline", "lockstep"))
    assert inline.packets.tobytes() == lockstep.packets.tobytes()
    assert inline.estimates.tobytes() == lockstep.estimates.tobytes()
    assert inline.summary["reasons"].keys() == {"loss", "corrupt", "limit"}
    assert inline.summary["rejected"]["corrupt"] == inline.summary["reasons"]["corrupt"]
    assert_accounts_balance(inline.summary)
    assert cli("check", lockstep.path).exit_code == 0


def test_links_that_are_slower_than_a_slot_get_a_warning(run, cart):
    assert "longer than a slot" in run(cart, link="delay 30ms", rounds=4).summary["warnings"][0]
    assert not run(cart, link="delay 20ms", rounds=4).summary["warnings"]


def test_a_record_never_replaces_an_input(cli):
    Path("e.txt").write_text("a b\n")
    assert cli("mesh", "e.txt", "--out", "e.txt", "--overwrite").exit_code == 2
    assert Path("e.txt").read_text() == "a b\n"


def test_fifty_processes_run_on_grenobles_links_in_real_time(cli, real_data):
    result = cli(
        "mesh",
        real_data / "k7/grenoble.k7.gz",
        "--steps",
        8,
        "--period",
        0.25,
        "--speed",
        1,
        "--json",
    )
    summary = json.loads(result.stdout)
    assert len(set(summary["pids"]["nodes"].values())) == 50
    assert summary["packets"]["sent"] == 8 * (477 + 50)
    assert_accounts_balance(summary)
    assert cli("check", summary["run"]).exit_code == 0
