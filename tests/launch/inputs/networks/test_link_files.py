import itertools
from pathlib import Path

import numpy as np
import pytest

from launch.inputs.networks import read_edges, read_k7
from launch.scenario.from_network import from_network_file
from netem.errors import InputError

LINE = {("p", "q"): 0.9, ("q", "p"): 0.9, ("q", "r"): 0.5, ("r", "q"): 0.5}
GRAPHML = """<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="loss"><default>0.3</default></key>
  <key id="d1" for="edge" attr.name="pdr"><default>0.5</default></key>
  <graph edgedefault="undirected">
    <node id="p"><data key="d0">1</data></node><node id="q"/><node id="r"/>
    <edge source="p" target="q"><data key="d1">0.9</data></edge>
    <edge source="q" target="r"/>
  </graph>
</graphml>"""


def mesh(text, **flags):
    Path("net.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return from_network_file(Path("net.txt"), flags, None, directed=False)


@pytest.mark.parametrize(
    "text",
    [
        "# source target pdr\np q 0.9\nq r 0.5",
        "# links from hall to roof\np q 0.9\nq r 0.5",
        "# from to loss\np,q,0.1\nq,r,0.5",
        "% columns: src, dst, loss\np q 0.1\nq r 0.5",
        "Links from hall to roof\nfrom to loss [%]\np q 10\nq r 50",
        "u,v,Packet loss (%)\np,q,10\nq,r,50%",
        "Node A;Node B;loss (dB);PDR_pct\np;q;70;90\nq;r;80;50",
        "tx,rx,src,dst,prr\n10,9,p,q,0.9\n10,5,q,r,0.5",
        "p q {'weight': 3, 'pdr': np.float64(0.9)}\nq r {'pdr': 0.5}",
        "p,q,{'loss': 0.1}\nq,r,{'loss': 0.5}",
        ",p,q,r\np,,0.9,\nr,0,0.5,0\nq,0.9,0,0.5",
        "p q r\n1 0.9 0\n0 1 0.5\n0 0 1",
        "p 0 0.9 0\nq 0.9 0 0.5\nr 0 0.5 0",
        GRAPHML,
    ],
)
def test_one_network_is_read_from_every_form(text):
    network = read_edges(text, directed=False)
    assert network.arcs == pytest.approx(LINE)
    assert sorted(network.names) == ["p", "q", "r"]


def test_every_small_bare_matrix_is_read_as_a_matrix():
    pairs = list(itertools.permutations(range(3), 2))
    for count in range(1, 7):
        for chosen in itertools.combinations(pairs, count):
            matrix = np.zeros((3, 3), int)
            matrix[tuple(np.transpose(chosen))] = 1
            text = "\n".join(",".join(map(str, row)) for row in matrix)
            assert set(read_edges(text, directed=True).arcs) == {
                (str(i), str(j)) for i, j in chosen
            }


def test_a_bare_matrix_follows_the_order_of_the_sensors():
    assert read_edges("0 .9 0\n.9 0 .5\n0 .5 0", False, ["p", "q", "r"]).arcs == LINE


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("i,j\nk,l\nl,m", "k l m"),
        ("u v\nv w", "u v w"),
        ("node1 node2\nnode3 node4", "node1 node2 node3 node4"),
        ("s1 s2\ns3 s4\ns4 s5", "s1 s2 s3 s4 s5"),
        ("# FromNodeId\tToNodeId\n4\t5\n5\t6", "4 5 6"),
        ("0 1 0.5\n1 2 1\n2 0 1", "0 1 2"),
        ("0 1\n1 2", "0 1 2"),
        ("hub 1\n1 2\nhub 2", "hub 1 2"),
        ("hub 1\n0 1\n1 0", "hub 1 0"),
        (",0,1,2\n0,0,1,0\n1,1,0,0\n2,0,0,0", "0 1 2"),
        ("(0, 0) (0, 1) {}", "(0, 0) (0, 1)"),
        ("Büro,Küche\nKüche,Flur".encode("cp1252"), "Büro Küche Flur"),
    ],
)
def test_headers_are_told_from_nodes(text, names):
    assert " ".join(mesh(text).builder.config.names) == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Raum,Nachbar\nhall,roof\nroof,yard", "line 1 may be a header"),
        ("from,to,pdr\np,q,95", r'line 2: "95" is out of range.*pdr \[%\]'),
        ("from,to,pdr [%]\np,q,0.95", "no value is above 1"),
        ("from,to,loss [%]\np,q,120", "from 0 to 100"),
        ("0 7 0\n7 0 2\n0 2 0", 'line 1: "7" is out of range'),
        (".5 .5 0\n.5 0 .5\n0 .5 .5", "may be weights"),
        ("p,q\nq,r\u200ds", r'line 2: the id "r\\u200ds"'),
        ("to,pdr\np,0.5\nq,0.7", "line 1 lacks one end"),
        ("from,to,pdr", "there are no links"),
        ("p q\nq base", "is the base station"),
        (GRAPHML.replace('target="r"', 'target="z"'), 'line 8: there is no node "z"'),
        (GRAPHML.replace("<graphml", '<!DOCTYPE g [<!ENTITY e "p">]><graphml'), "line 2 declares"),
        (GRAPHML[:-5], "line 10 is not XML"),
        ("<?xml version='1.0'?><gexf/>", "not GraphML"),
    ],
)
def test_a_guess_that_fails_its_check_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        mesh(text)


def test_graphml_says_which_edges_are_directed():
    text = GRAPHML.replace('target="r"', 'target="r" directed="true"')
    assert set(read_edges(text, directed=True).arcs) == set(LINE) - {("r", "q")}


def test_the_notes_say_what_was_taken_and_assumed():
    notes = " ".join(mesh("Survey\nfrom,to,rssi,loss [%]\np,q,-70,5\nq,r,-80,").notes)
    assert 'loss in % from column "loss [%]"' in notes
    assert '"rssi"' in notes
    assert "100% for 1 link with no probability, starting at line 4" in notes


def test_a_k7_trace_may_have_dead_rows_and_rows_of_no_link():
    rows = ["4.0,5.0,26.0,0.8,50", "4,5,26,0.0,", "5,4,26,1,50", "4,4,26,1,50", ",,,0.0,"]
    network = read_k7("\n".join(["{}", "src,dst,channel,pdr,tx_count", *rows]), 26)
    assert network.arcs == {("4", "5"): 0.4, ("5", "4"): 1}
    notes = " ".join(network.notes)
    assert "usual tx_count, 50, for 1 row with none, starting at line 4" in notes
    assert "1 row from a node to itself, starting at line 6" in notes
    assert "1 row with no src or dst, starting at line 7" in notes


def test_an_older_k7_trace_has_lists_of_channels():
    text = "{}\nsrc,dst,channels,pdr\np,q,[11;12],0.5\nq,p,[12],1"
    assert read_k7(text, 11).arcs == {("p", "q"): 0.5, ("q", "p"): 0}
