from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netem import InputError, LinkModel, parse_link
from netem.impairments.delay import Delay
from netem.impairments.loss import gilbert_elliott, independent
from netem.impairments.rate import Rate

WORDS = ["loss", "gemodel", "random", "delay", "none", "trace", "10%", "0", "1", "200%", "-1"]
WORDS += ["5ms", "2steps", "1e999", "nan", "'", ",", "µs", "%"]
WORDS += ["state", "chain", "[[1,0],", "[0,1]]", "rate", "1kbit", "limit", "gap", "reorder", "tc"]
WORDS += ["netem", "seed", "group", "distribution", "normal", "duplicate", "corrupt", "dev"]


def only(spec, **options):
    (impairment,) = parse_link(spec, **options).impairments.values()
    return impairment


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("loss 0.5%", independent(0.005)),
        ("LOSS Random 0 %", independent(0)),
        ("loss gemodel 25%", gilbert_elliott(0.25, 0.75, 1, 0)),
        ("loss gemodel 10 40 70% 2%", gilbert_elliott(0.1, 0.4, 0.7, 0.02)),
        ("delay 0.3s 5 ms", Delay(300_000_000, 5_000_000)),
        ("delay 3steps 0.5step", Delay(300_000_000, 50_000_000)),
        ("delay 250", Delay(250_000)),
    ],
)
def test_words_have_tcs_meanings_and_defaults(spec, expected):
    assert only(spec, period=0.1) == expected


@given(st.integers(0, 10_000), st.integers(0, 10_000), st.integers(0, 10**9), st.booleans())
def test_numbers_are_read_exactly_in_either_order(p, r, microseconds, swapped):
    parts = [f"loss gemodel {p / 100}% {r / 100}%", f"delay {microseconds / 1000}ms"]
    model = parse_link(" ".join(parts[::-1] if swapped else parts))
    assert [*model.impairments.values()] == [
        gilbert_elliott(p / 10_000, r / 10_000),
        Delay(microseconds * 1000),
    ]


@given(st.lists(st.sampled_from(WORDS) | st.text(max_size=4), max_size=6))
def test_any_words_give_a_model_or_an_input_error(words):
    try:
        outcome = parse_link(" ".join(words), period=0.1)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, LinkModel) or outcome.endswith((".", "?"))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("loss gemodle 1%", '"gemodle" is not a loss model. Did you mean "gemodel"'),
        ("dealy 5ms", 'Did you mean "delay"'),
        ("loss 10% 25%", 'write "loss gemodel 7.5% 67.5%"'),
        ("loss 101%", "over 100%"),
        ("loss 0,5%", "decimals with a point"),
        ("delay -5ms", "negative"),
        ("delay 5mss", 'Did you mean "ms"'),
        ("delay 2steps", "needs the length of a step"),
        ("loss 1% loss 2%", "twice"),
        ("none delay 1ms", "nothing can follow"),
        ("loss", "ends too soon"),
        ("", "empty"),
        ("slot 1ms 2ms", '"slot" is not supported.*"delay'),
        ("loss 1% ecn", '"ecn" is not supported'),
        ("delay 9ms 1ms 25%", "correlation after the jitter"),
        ("delay 9ms reorder 25% 50%", "correlation after reorder"),
        ("duplicate 1% 5%", "correlation after duplicate"),
        ("corrupt 1% 5%", "correlation after corrupt"),
        ("reorder 5%", 'Add "delay"'),
        ("delay 9ms distribution normal", "shapes the jitter"),
        ("delay 9ms 1ms distribution norml", 'Did you mean "normal"'),
        ("loss state 60% 10% 0 0 50%", "p13 and p14 add up to 110%"),
        ("limit 0", "no whole number from 1"),
        ("rate 7", "under a byte"),
        ("tc qdisc add dev eth0 root tbf rate 1mbit", "not for netem"),
        ("trace nowhere.csv", "nowhere.csv: there is no such file"),
    ],
)
def test_a_bad_spec_gives_the_cause_and_the_remedy(spec, message):
    with pytest.raises(InputError, match=message):
        parse_link(spec)


def test_a_bare_fraction_is_a_percentage_with_a_warning():
    model = parse_link("loss 0.1")
    assert model.mean_loss() == pytest.approx(0.001)
    assert "write 10%" in model.warnings[0]


@pytest.mark.parametrize(
    "data",
    [
        b"delay_ms\n1.5\nlost\n20\n",
        b'\xef\xbb\xbf"Delay (ms)"\r\n"1.5"\r\nLOST \r\n\r\n20',
        "Run 3, east wing\n\ndelay_ms\n1,5\nlost\n20\n".encode("utf-16"),
        "n;delay_ms;note\n1;1,5;é\n2;lost;\n3;20;\n;;\n".encode("cp1252"),
        b"delay_steps\r0.015\rlost\r0.2\r",
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(data):
    Path("my trace.csv").write_bytes(data)
    assert only('trace "my trace.csv"', period=0.1).delays == (1_500_000, None, 20_000_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delay_ms\n1\nlots\n", 't.csv: line 3: "lots" is not a number'),
        ("delay_ms\n-1\n", "line 2"),
        ("delay_ms\n1,234\n", "could be 1.234 or 1234"),
        ("n,delay_ms\n1,1,5\n", "line 2 has more cells"),
        ("delay_ms\n", "no packets"),
        ("1\n2\n", "has no header"),
    ],
)
def test_a_bad_trace_is_refused_with_its_line(text, message):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        parse_link("trace t.csv")


@pytest.mark.parametrize(
    "pasted",
    [
        "tc qdisc add dev eth0 root netem delay 100ms 10ms loss gemodel 1% 9% rate 1mbit",
        "$ sudo tc qdisc change dev eth0 parent 1:1 handle 10: netem \\\n"
        "  latency 100000 10000 0% drop gemodel 1 9 rate 125kbps;",
        "qdisc netem 8001: dev eth0 root refcnt 2 limit 1000 delay 100ms  10ms "
        "loss gemodel p 1% r 9% 1-h 100% 1-k 0% rate 1Mbit",
    ],
)
def test_a_whole_tc_line_can_be_pasted(pasted):
    plain = parse_link("loss gemodel 1% 9% delay 100ms 10ms rate 1000000 limit 1000")
    assert parse_link(pasted).impairments == plain.impairments


def test_a_rate_has_tcs_units_and_overheads():
    assert parse_link("rate 1kibit -4 48 5").impairments["rate"] == Rate(1024, -4, 48, 5)
    assert Rate(8, -4, 48, 5).transmission(100) == 2 * 53 * 10**9
    assert "bytes a second" in parse_link("rate 250kbps").warnings[0]
