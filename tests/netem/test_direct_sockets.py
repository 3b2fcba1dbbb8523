import random
import socket
import threading
import time

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from netem import direct_sockets
from netem.codec import encode
from netem.direct_sockets import DirectClient, DirectServer
from netem.sockets import DealerClient, wait_for_signal
from netem.zmtp import MessageReader, framed, opening

pytestmark = pytest.mark.skipif(not direct_sockets.AVAILABLE, reason="It needs Linux.")


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def server():
    server = DirectServer("secret", ["a", "b"])
    yield server
    server.close()


@pytest.fixture(params=["direct", "library"])
def connect(request, context, server):
    """Makes clients of one kind. The library's are the independent check of the protocol."""
    clients = []

    def connect(token="secret", name="a", **options):
        if request.param == "direct":
            client = DirectClient(server.address, token, name, timeout=None, **options)
        else:
            client = DealerClient(context, server.address, token, name, timeout=None, **options)
        clients.append(client)
        serve_until(server, lambda _: remember(client, "answer"))
        return client

    yield connect
    for client in clients:
        client.close()


def remember(client, attribute):
    setattr(client, attribute, client.next_within(0.001))
    return getattr(client, attribute)


def serve_until(server, done):
    heard, deadline = [], time.monotonic() + 60
    while not done(heard):
        assert time.monotonic() < deadline
        wait_for_signal([server.descriptor], 0.005)
        heard += server.receive()
    return heard


@given(st.lists(st.integers(0, 600)), st.randoms())
def test_messages_are_the_same_wherever_the_stream_is_cut(sizes, chance):
    bodies = [random.Random(size).randbytes(size) for size in sizes]
    stream = opening(b"DEALER") + b"".join(map(framed, bodies))
    cuts = sorted(chance.choices(range(len(stream)), k=40))
    reader = MessageReader(600)
    pieces = [stream[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert [message for piece in pieces for message in reader.feed(piece)] == bodies


def test_a_frame_that_is_too_large_is_refused_by_its_header_and_costs_no_earlier_message():
    reader = MessageReader(600)
    assert reader.feed(opening(b"DEALER") + framed(b"a") + framed(bytes(601))[:9]) == [b"a"]
    assert reader.broken


@pytest.mark.parametrize("size", [0, 240, 300, 20_000_000])
def test_a_message_of_any_size_passes_both_ways(server, connect, size):
    client = connect()
    body = random.Random(1).randbytes(size)
    sender = threading.Thread(target=client.send, args=("note", body))
    sender.start()
    assert serve_until(server, bool) == [("a", "note", (body,))]
    sender.join()
    assert [server.send("a", "first", body), server.send("a", "second")] == [None, None]
    got = []
    serve_until(server, lambda _: got.extend(client.receive()) or len(got) == 2)
    assert got == [("first", (body,)), ("second", ())]


def test_admission_follows_the_token_the_name_and_the_incarnation(server, connect):
    old = connect()
    assert old.answer == ("welcome", ())
    assert connect(token="guess").answer == ("refused", ("the token is wrong",))
    assert connect().answer == ("refused", ('"a" is already connected',))
    new = connect(incarnation=1)
    old.send("stale")
    new.send("fresh")
    heard = serve_until(server, lambda heard: heard and server.rejected["stranger"])
    assert heard == [("a", "fresh", ())]


def test_garbage_is_counted_and_another_protocol_is_cut_off(context, server):
    client = DealerClient(context, server.address, "secret", "a", timeout=None)
    for frames in ([b"\xc1"], [b""], [b"a", encode([1, "send"])], [encode([2, "send"])]):
        client.socket.send_multipart(frames)
    with socket.create_connection(("127.0.0.1", int(server.address.split(":")[-1]))) as browser:
        browser.sendall(b"GET / HTTP/1.1\r\n" * 5)
        assert serve_until(server, lambda _: server.rejected.total() == 4) == []
        list(server.receive())
        browser.settimeout(60)
        assert browser.makefile("rb").read() == opening(b"ROUTER")
    assert server.rejected == {"malformed": 4}


def test_a_stalled_receiver_is_a_refusal_and_never_a_wait(server, connect):
    assert server.send("b", "deliver") == "receiver absent"
    connect()
    refusals = (server.send("a", "deliver", b"x" * 20_000) for _ in range(100_000))
    assert next(filter(None, refusals)) == "receiver stalled"


def test_the_last_words_of_a_client_are_heard_after_it_has_gone(server):
    client = DirectClient(server.address, "secret", "a", timeout=None)
    serve_until(server, lambda _: remember(client, "answer"))
    client.send("bye")
    client.close()
    refusals = (server.send("a", "deliver") for _ in range(1000))
    assert next(filter(None, refusals)) == "receiver absent"
    assert serve_until(server, bool) == [("a", "bye", ())]


def test_a_sleeping_client_takes_in_more_than_the_kernel_holds(server):
    client = DirectClient(server.address, "secret", "a", timeout=None)
    serve_until(server, lambda _: remember(client, "answer"))
    refusals = (server.send("a", "deliver", b"x" * 20_000) for _ in range(100_000))
    assert next(filter(None, refusals)) == "receiver stalled"
    # Only the sleep reads, so only it can make room for another thousand.
    accepted = 0
    deadline = time.monotonic() + 60
    while accepted < 1000:
        assert time.monotonic() < deadline
        DirectClient.sleep([client], 0.001)
        list(server.receive())
        while server.send("a", "deliver", b"x" * 20_000) is None:
            accepted += 1
    client.close()


def test_a_client_whose_server_has_gone_hears_nothing_and_does_not_fail():
    server = DirectServer("secret", ["a"])
    early = DirectClient(server.address, "secret", "a", timeout=None)
    server.close()
    late = DirectClient(server.address, "secret", "a", timeout=None)
    for client in (early, late):
        client.send("note")
        DirectClient.sleep([client], 0.001)
        assert (client.receive(), client.next_within(0.001)) == ([], None)
        client.close()
    with pytest.raises(ConnectionError, match="did not answer"):
        DirectClient(server.address, "secret", "a", timeout=0.01)
