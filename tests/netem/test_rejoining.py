"""An endpoint whose emulator goes away, and perhaps comes back."""

import pytest
from commands import eventually

from netem import Emulator, Endpoint

LINKS = {("pump", "valve"): "none"}


def flood(endpoint):
    for _ in range(5000):
        endpoint.send(b"anyone?")


def test_sending_to_an_emulator_that_has_gone_is_an_error():
    with Emulator(LINKS) as net:
        pump = Endpoint(net.address, net.token, "pump", timeout=2)
    with pump:
        with pytest.raises(ConnectionError, match="stopped answering"):
            flood(pump)
        assert pump.receive(0) is None


def test_both_ends_join_a_restarted_emulator():
    with Emulator(LINKS) as net:
        pump = Endpoint(net.address, net.token, "pump", timeout=60)
        valve = Endpoint(net.address, net.token, "valve", timeout=60)
    with pump, valve, Emulator(LINKS, bind=net.address, token=net.token):
        delivery = eventually(lambda: pump.send(b"again") or valve.receive(0.1))
    assert (delivery.sender, delivery.body) == ("pump", b"again")


def test_a_restarted_emulator_with_another_token_says_so():
    with Emulator(LINKS) as net:
        pump = Endpoint(net.address, net.token, "pump", timeout=60)
    with pump, Emulator(LINKS, bind=net.address), pytest.raises(ConnectionError, match="token"):
        flood(pump)
