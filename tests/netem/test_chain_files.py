import io

import numpy as np
import pytest

from netem import InputError, parse_link

CHAIN = ((0.5, 0.25, 0.25), (0, 0.75, 0.25), (1, 0, 0))


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def transition(data):
    data = data.encode() if isinstance(data, str) else data
    return parse_link("chain c", period=1, read=lambda _: data).impairments["chain"].transition


@pytest.mark.parametrize(
    "data",
    [
        "0.5,0.25,0.25\n0,0.75,0.25\n1,0,0\n",
        "# from MATLAB\n   5.0e-01   2.5e-01   2.5e-01\n\n 0 .75 .25\n1 0 0",
        "Office chain\r\n0,5;0,25;0,25;\r\n0;0,75;0,25;\r\n1;0;0;\r\n".encode("utf-16"),
        "0,5 0,25 0,25\n0 0,75 0,25\n1 0 0",
        ",0,1,2\n0,0.5,0.25,0.25\n1,0,0.75,0.25\n2,1,0,0",
        "0,1,2\n0.5,0.25,0.25\n0,0.75,0.25\n1,0,0",
        "from\t0\t1\tlost\n0\t50%\t25%\t25%\n1\t0%\t75%\t25%\nlost\t100%\t0%\t0%",
        "d0,d1,lost\nd0,0.5,0.25,0.25\nd1,0,0.75,0.25\nlost,1,0,0",
        "[0.5 0.25 0.25; 0 0.75 0.25; 1 0 0]",
        npy(CHAIN),
    ],
)
def test_a_chain_reads_the_same_however_it_was_saved(data):
    assert transition(data) == CHAIN


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a,b\n0.5,0.4\n1.5,-0.5", r"c: row 1 \(line 2\) sums to 0.9, row 2 .* negative entry"),
        ("0.9 0.4\n0.1 0.6", "transpose"),
        ("0.9 0.1\n0.4", "line 2 has 1 entries"),
        ("0.9 0.1\n0.4 o.6", 'line 2: "o.6" is not a number'),
        ("0.5 0.5 0\n0.5 0.5 0", "is 2x3"),
        ("", "no numbers"),
        (npy(np.array([{}])), "not a matrix of numbers"),
        (npy(CHAIN)[:-9], "damaged"),
    ],
)
def test_a_bad_row_is_named(data, message):
    with pytest.raises(InputError, match=message):
        transition(data)


def test_a_chain_can_stand_in_the_scenario(run, cart):
    cart["network"]["uplink"] = {"chain": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}
    packets = run(cart).packets
    delays = packets[(packets["from"] == "a") & (packets["to"] == "base")]["delay_ms"]
    assert "0.0 100.0 nan 0.0 100.0 nan" in " ".join(map(str, delays))
