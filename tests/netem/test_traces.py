import re

import pytest

from netem import InputError, parse_link
from netem.traces import read_trace

HEADER = "PING host (10.0.0.1) 56(84) bytes of data.\n"


def reply(number, time=2, after=""):
    return f"64 bytes from 10.0.0.1: icmp_seq={number} ttl=64 time={time} ms{after}\n"


def summary(sent, received):
    return f"{sent} packets transmitted, {received} received, 1% packet loss, time 9ms\n"


def read(text, encoding="utf-8"):
    return [d and d / 1e6 for d in read_trace(text.encode(encoding), rtt="full").delays]


WINDOWS = """Pinging 10.0.0.1 with 32 bytes of data:
Reply from 10.0.0.1: bytes=32 time=16ms TTL=64
Request timed out.
Reply from 10.0.0.9: Destination host unreachable.
Reply from 10.0.0.1: bytes=32 time<1ms TTL=64
    Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),
    Minimum = 0ms, Maximum = 16ms, Average = 8ms
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + reply(2) + reply(4, 3) + summary(5, 2), [None, 2, None, 3, None]),
        (HEADER + "no answer yet for icmp_seq=1\n" + reply(2) + reply(1, 9), [9, 2]),
        (HEADER + "From 10.0.0.9 icmp_seq=1 Destination Host Unreachable\n" + reply(2), [None, 2]),
        (HEADER + reply(1) + reply(2) + reply(3) + reply(1, 7, " (DUP!)"), [2, 2, 2]),
        ("PING h (10.0.0.1): 56 data bytes\n" + reply(1) + summary(3, 1), [None, 2, None]),
        (reply(65534) + reply(0, 3) + reply(65535, 4) + reply(2), [2, 4, 3, None, 2]),
        (2 * (HEADER + reply(1) + summary(2, 1)), [2, None, 2, None]),
        (2 * (reply(1) + reply(2, 3) + reply(4)), [2, 3, None, 2] * 2),
        (reply(40_000) + reply(40_001) + reply(1, 3), [2, 2, 3]),
        (reply(500) + reply(502, "1,5") + summary(900, 850), [2, None, 1.5]),
        (WINDOWS, [16, None, None, 0.5]),
        (WINDOWS * 2, [16, None, None, 0.5] * 2),
    ],
)
def test_a_ping_log_gives_each_packets_fate(text, expected):
    assert read(text) == expected
    stamped = re.sub(r"(?m)^", "[2026-01-02 03:04:05.678] ", text).replace("\n", "\r\n")
    assert read(stamped, "utf-16") == expected


def test_one_way_is_half_a_round_trip_unless_asked_and_it_says_so():
    half, full = (
        parse_link(spec, read=lambda _: reply(1, 10).encode())
        for spec in ("trace p", "trace p rtt full")
    )
    assert (half.longest_delay(), full.longest_delay()) == (5e6, 10e6)
    assert "half of its round trip" in half.notes[-1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("seq\n5\n8\n6\n8\n", [0, 0, None, 0]),
        ("time;Sequence number\n1;253\n2;254\n3;255\n4;1\n5;2", [0, 0, 0, None, 0, 0]),
        ("seq,delay_ms\n3,4\n1,2\n4,lost", [2, None, 4, None]),
    ],
)
def test_sequence_numbers_show_losses_as_gaps(text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seq\n1\n2.5", 'line 3: "2.5" is no sequence number'),
        ("seq\n1\n99999999999", "over the limit of 5,000,000"),
        ("src,seq\na,1\nb,1", "several senders"),
        (HEADER + summary(9, 9), "without -q"),
        ("seq,latency\n1,5", '"latency" has no unit'),
        ("Delays\n5", '"Delays" has no unit'),
        ("seq\n" + "\n".join(map(str, range(0, 300, 10))), "only by multiples of 10"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_real_logs_agree_with_their_own_summaries(real_data):
    logs = sorted((real_data / "ping").glob("*.out"))
    for log in logs:
        stated = re.search(
            r"(\d+) packets transmitted, (\d+)|Sent = (\d+), \w+ = (\d+)", log.read_text()
        )
        delays = read_trace(log.read_bytes()).delays
        counted = [len(delays), len(delays) - delays.count(None)]
        assert counted == [int(number) for number in stated.groups() if number], log.name
    assert len(logs) >= 5


@pytest.mark.parametrize(
    "text", ['delay_ms\n4\n""\n6\n""\n', "seq,delay_ms\n1,4\n2,\n3,6\n4,NaN\n"]
)
def test_a_row_without_a_delay_is_a_loss_and_that_is_said(text):
    assert read(text) == [4, None, 6, None]
    assert any("as lost (lines 3, 5)" in note for note in read_trace(text.encode()).notes)


@pytest.mark.parametrize(
    "text", ["Latency [µs]\n4000", "seq;RTT (s)\n1;0,004", "t,delay in ms\n9,4", "owd_ns\n4e6"]
)
def test_a_header_gives_the_unit(text):
    assert read(text) == [4]
