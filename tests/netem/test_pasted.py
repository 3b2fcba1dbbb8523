"""Specs that were pasted from tc, with whatever came along."""

import pytest

from netem import InputError, parse_link

SHOWN = "qdisc netem 800a: root refcnt 9 limit 50 delay 12ms loss 7%"
COUNTERS = (
    "\n Sent 52 bytes 3 pkt (dropped 1, overlimits 0 requeues 0) \n backlog 1Kb 2p requeues 0\n"
)
TBF = "qdisc tbf 1: root refcnt 2 rate 1Mbit burst 4Kb lat 50ms"
CODEL = f"qdisc fq_codel 0: dev e1 root limit 10240p ecn{COUNTERS}  maxpacket 0 drop_overlimit 0\n"


@pytest.mark.parametrize(
    "text",
    [
        SHOWN + COUNTERS,
        (SHOWN + COUNTERS).replace("\n", "\r\n"),
        " ".join((SHOWN + COUNTERS + CODEL).split()),
        f"me@pi:~$ tc -s qdisc show\n{CODEL}{SHOWN}{COUNTERS}me@pi:~$",
        f"{SHOWN}\n{TBF}",
        f"{SHOWN} # the lab's link",
        "limit 50 delay 12ms #loss 9%\nloss 7%",
        "# tc qdisc add dev e0 root netem limit 50 delay 12ms loss 7% rate 0 gap 0",
    ],
)
def test_only_the_netem_words_count(text):
    assert parse_link(text).impairments == parse_link("limit 50 delay 12ms loss 7%").impairments


def test_a_shown_seed_is_ignored_and_a_typed_one_is_kept():
    shown = parse_link(f"{SHOWN} seed 9876543210987654321")
    assert shown.seed is None
    assert "is ignored" in shown.notes[0]
    assert parse_link("tc qdisc add dev e0 root netem loss 7% seed 5").seed == 5


def test_what_is_left_out_is_said():
    assert "tbf" in parse_link(f"{TBF}\n{SHOWN}").warnings[0]
    assert "distribution" in parse_link(SHOWN.replace("12ms", "12ms 3ms")).notes[0]
    with pytest.raises(InputError, match="2 netem lines"):
        parse_link(f"{SHOWN}\n{SHOWN}")


def test_clauses_that_are_switched_off_do_nothing():
    assert parse_link("rate 0bit reorder 0% gap 0").impairments == {}


def test_a_name_may_start_with_a_hash_sign():
    model = parse_link("trace #2.csv group #a", read={"#2.csv": b"delay_ms\n1"}.get)
    assert model.group == "#a"


@pytest.mark.parametrize(
    ("spec", "hint"),
    [("35%", "loss 35%"), ("0.1", "loss 10%"), ("8ms", "delay 8ms"), ("loss", "in quotes")],
)
def test_part_of_a_clause_gets_a_hint(spec, hint):
    with pytest.raises(InputError, match=hint):
        parse_link(spec)
