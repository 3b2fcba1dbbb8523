"""The switch behind a socket."""

from collections.abc import Callable, Iterator
from typing import Any

from netem.network import Network
from netem.packet import SECOND
from netem.sockets import Server
from netem.switch import Arrival
from netem.wire import Dispatch, delivery_fields, read_dispatch


class Proxy:
    """The owner calls `serve`, then waits on the socket for as long as that says."""

    def __init__(self, server: Server[Any], switch: Network) -> None:
        self.server = server
        self.switch = switch
        self.gone: set[str] = set()  # those who have said that they will send no more

    def serve(self) -> float | None:
        """Do what can be done now. Returns the seconds until more is due, or None."""
        raise NotImplementedError

    def dispatches(self) -> Iterator[tuple[str, Dispatch]]:
        """Yield each well-formed "send" message that is waiting, with its sender's name."""
        for name, kind, fields in self.server.receive():
            if kind == "bye":
                self.gone.add(name)
                continue
            try:
                dispatch = read_dispatch(name, fields if kind == "send" else (), self.switch.copies)
            except ValueError:
                self.server.rejected["malformed"] += 1
                continue
            self.gone.discard(name)
            yield name, dispatch

    def deliver(self, receiver: str, arrivals: list[Arrival]) -> str | None:
        return self.server.send(receiver, "deliver", *delivery_fields(arrivals))


class RealtimeProxy(Proxy):
    """Lets each packet go when it is due, and waits for nobody."""

    def __init__(self, server: Server[Any], switch: Network, clock: Callable[[], int]) -> None:
        super().__init__(server, switch)
        self.clock = clock
        self.end: int | None = None  # packets that are due from then on stay in flight

    def serve(self) -> float | None:
        for _, (sent, packets) in self.dispatches():
            now = self.clock()
            for packet in packets:
                self.switch.offer(packet, now if sent is None else min(sent, now))
        before = self.clock() + 1
        self.switch.release(min(before, self.end or before), self.deliver, self.clock)
        due = self.switch.next_due
        if due is None or (self.end is not None and due >= self.end):
            return None
        return (due - self.clock()) / SECOND
