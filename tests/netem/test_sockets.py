import threading
import time

import pytest
import zmq

from netem.codec import encode
from netem.sockets import DealerClient, RouterServer, wait


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def server(context):
    return RouterServer(context, "secret", ["a", "b"])


def serve_until(server, done):
    heard, deadline = [], time.monotonic() + 60
    while not done(heard):
        assert time.monotonic() < deadline
        wait([server], 0.01)
        heard += server.receive()
    return heard


def join(context, server, token="secret", name="a", **options):
    """A client, or the error that kept it out."""
    outcome = []

    def connect():
        try:
            outcome.append(DealerClient(context, server.address, token, name, **options))
        except ConnectionError as error:
            outcome.append(error)

    threading.Thread(target=connect).start()
    serve_until(server, lambda _: outcome)
    return outcome[0]


def test_it_binds_to_loopback_and_knows_a_client_by_name(context, server):
    assert server.address.startswith("tcp://127.0.0.1:")
    client = join(context, server)
    client.send("note", 1)
    assert serve_until(server, bool) == [("a", "note", (1,))]


def test_a_wrong_token_an_unknown_name_and_a_name_in_use_are_refused(context, server):
    first = join(context, server)
    assert "token is wrong" in str(join(context, server, token="guess"))
    assert '"z" is not in the network' in str(join(context, server, name="z"))
    assert '"a" is already connected' in str(join(context, server))
    first.send("still here")
    assert serve_until(server, bool) == [("a", "still here", ())]


def test_a_later_incarnation_takes_over_and_the_earlier_is_a_stranger(context, server):
    old, new = join(context, server), join(context, server, incarnation=1)
    old.send("stale")
    new.send("fresh")
    heard = serve_until(server, lambda heard: heard and server.rejected["stranger"])
    assert heard == [("a", "fresh", ())]


def test_strangers_and_garbage_are_counted_and_never_heard(context, server):
    stranger = context.socket(zmq.DEALER)
    stranger.connect(server.address)
    stranger.send(encode([1, "send", None, None, []]))
    client = join(context, server)
    for frames in ([b"\xc1"], [b""], [b"a", b"b"], [encode([2, "send"])], [b"\x91" * 5000]):
        client.socket.send_multipart(frames)
    assert serve_until(server, lambda _: server.rejected.total() == 6) == []
    assert server.rejected == {"stranger": 1, "malformed": 5}


def test_an_absent_or_stalled_receiver_is_a_refusal_and_never_a_wait(context, server):
    assert server.send("b", "deliver") == "receiver absent"
    deaf = join(context, server)
    refusals = (server.send("a", "deliver", b"x" * 20_000) for _ in range(100_000))
    assert next(filter(None, refusals)) == "receiver stalled"
    assert not deaf.socket.closed
