"""The switch behind a socket, on the wall clock or in virtual time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

from netem.packet import SECOND
from netem.sockets import Hub
from netem.switch import Arrival, Switch
from netem.wire import Dispatch, delivery_fields, read_dispatch


class Proxy:
    """What both clocks share. The owner calls `serve`, then sleeps on the hub for what it says."""

    def __init__(self, hub: Hub, switch: Switch) -> None:
        self.hub, self.switch = hub, switch
        self.gone: set[str] = set()  # those who have said that they will send no more

    def serve(self) -> float | None:
        """Do what can be done now. Returns the seconds until more is due, or None."""
        raise NotImplementedError

    def _dispatches(self) -> Iterator[tuple[str, Dispatch]]:
        for name, kind, fields in self.hub.receive():
            if kind == "bye":
                self.gone.add(name)
                continue
            try:
                yield name, read_dispatch(name, fields if kind == "send" else ())
            except ValueError:
                self.hub.rejected["malformed"] += 1

    def _deliver(self, receiver: str, arrivals: list[Arrival]) -> str | None:
        return self.hub.send(receiver, "deliver", *delivery_fields(arrivals))


class RealtimeProxy(Proxy):
    """Lets each packet go when it is due, and waits for nobody."""

    def __init__(self, hub: Hub, switch: Switch, clock: Callable[[], int]) -> None:
        super().__init__(hub, switch)
        self.clock = clock
        self.end: int | None = None  # packets that are due from then on stay in flight

    def serve(self) -> float | None:
        for _, (sent, _, packets) in self._dispatches():
            now = self.clock()
            for packet in packets:
                self.switch.offer(packet, now if sent is None else min(sent, now))
        before = self.clock() + 1
        self.switch.release(min(before, self.end or before), self._deliver, self.clock)
        due = self.switch.next_due
        if due is None or (self.end is not None and due >= self.end):
            return None
        return (due - self.clock()) / SECOND


class LockstepProxy(Proxy):
    """Keeps virtual time. It moves only when every party is waiting, so load changes nothing."""

    def __init__(self, hub: Hub, switch: Switch, parties: Collection[str]) -> None:
        super().__init__(hub, switch)
        self.now = 0
        self._parties = parties
        self._waiting: dict[str, int] = {}  # until when
        self._held: dict[str, list[Arrival]] = defaultdict(list)

    @property
    def awaited(self) -> list[str]:
        """The parties that time is standing still for."""
        return [name for name in self._parties if name not in self._waiting]

    def serve(self) -> None:
        for name, (_, until, packets) in self._dispatches():
            for packet in packets:
                self.switch.offer(packet, self.now)
            if until is not None:
                self._waiting[name] = until
        if len(self._waiting) == len(self._parties):
            self.now = min(self._waiting.values())
            self.switch.release(self.now, self._hold)
            for name in [name for name, until in self._waiting.items() if until == self.now]:
                del self._waiting[name]
                self._deliver(name, self._held.pop(name, []))

    def _hold(self, receiver: str, arrivals: list[Arrival]) -> None:
        self._held[receiver] += arrivals
