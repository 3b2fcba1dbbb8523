import json
import subprocess
import sys
import time
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from netem import Emulator, Endpoint, InputError

EXAMPLES = Path(__file__).parents[2] / "examples"


def python(*words):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, check=True).stdout


def test_loss_bursts_and_delays_hold_through_the_real_proxy(run, cart):
    """Real processes and sockets. Nothing here depends on how promptly the host runs them."""
    spec = "loss gemodel 10% 40% delay 20ms 5ms distribution normal"
    record = run(cart, clock="realtime", steps=500, period=0.004, link=spec, base="none")
    packets = np.sort(record.packets, order=["from", "to", "step"])
    lost = packets["fate"] == "lost"
    assert abs(lost.mean() - 0.2) < 3.9 * np.sqrt(0.16 * 3 / len(lost))
    counts = np.bincount([min(len(list(r)), 4) for gone, r in groupby(lost) if gone])[1:]
    assert stats.chisquare(counts, np.array([0.4, 0.24, 0.144, 0.216]) * sum(counts)).pvalue > 1e-4
    delays = packets["delay_ms"][~lost]
    assert stats.kstest(delays, stats.norm(20, 5).cdf).pvalue > 1e-4
    assert delays.max() <= 40


def test_no_packet_comes_early_and_none_that_is_corrupt_comes_at_all():
    links = {("a", "b"): "corrupt 30% duplicate 30% delay 30ms"}
    with (
        Emulator(links) as net,
        Endpoint(net.address, net.token, "a") as a,
        Endpoint(net.address, net.token, "b") as b,
    ):
        for _ in range(200):
            a.send(str(time.monotonic()).encode())
        numbers = []
        while not numbers or numbers[-1] < 200:
            if (delivery := b.receive(0.5)) is None:
                a.send(b"0")  # A packet after the last, to say that all have come.
            else:
                assert time.monotonic() - float(delivery.body) >= 0.03
                numbers.append(delivery.number)
    assert b.corrupt > 0
    assert len(numbers) > len(set(numbers))
    assert stats.binomtest(len(set(numbers)) - 1, 200, 1 - 0.3 * (0.7 + 0.09)).pvalue > 1e-4


def test_it_keeps_to_loopback_and_to_those_with_its_token():
    with pytest.raises(InputError, match="not a TCP address on loopback"):
        Emulator({("a", "b"): "none"}, bind="ipc://socket")
    with Emulator({("a", "b"): "none"}) as net, pytest.raises(ConnectionError, match="token"):
        Endpoint(net.address, "guess", "a", timeout=60)


def test_the_example_runs():
    *lines, counts = python(EXAMPLES / "netem_alone.py").splitlines()
    assert f"'delivered': {len(lines)}" in counts
    assert 0 < len(lines) < 20


def test_a_program_can_speak_the_documented_format_to_the_command():
    command = [sys.executable, "-m", "netem", "--arc", "me", "me", "delay 50ms"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as proxy:
        try:
            contact = json.loads(proxy.stdout.readline())
            heard = python(EXAMPLES / "netem_raw.py", contact["address"], contact["token"])
        finally:
            proxy.terminate()
        assert json.loads(proxy.stdout.read()) == {"from": "me", "to": "me", "delivered": 1}
    assert (heard, proxy.returncode) == ("deliver me b'any bytes' intact\n", 0)
