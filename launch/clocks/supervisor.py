"""The launcher's side of the `realtime` and `lockstep` clocks: start, feed, listen and stop."""

import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import islice

import zmq

from launch.actor import Report
from launch.blueprint import Blueprint, title_of
from launch.clocks.party import REPORT_EVERY, Contacts
from launch.clocks.relay import NETEM
from launch.errors import RunError
from launch.processes.family import Family
from launch.scoring.collector import Collector
from launch.world import World
from netem.errors import listed
from netem.packet import SECOND, Fate
from netem.sockets import Hub, wait

PATIENCE = 60.0  # seconds without progress, beyond a step's length, before a run is given up

_TICK = 0.05  # seconds between looks at the children, the view and Ctrl-C
_SHUTDOWN = 5.0  # seconds
_LOOKAHEAD = 2.0  # seconds of readings that sensors hold, so that they never wait for the launcher
_BATCH_BYTES = 8_000_000  # of all parties' reports together
_LONGEST_BATCH = 64  # steps
_MOST_BATCHES_AHEAD = 400  # which keeps the control channel under ZeroMQ's high-water mark


class _Cancelled(Exception):  # noqa: N818
    """The user has asked to stop."""


def run_processes(
    blueprint: Blueprint, world: World, collector: Collector, go_on: Callable[[], bool]
) -> None:
    """Run until the world ends, or `go_on` says no. No process is left, whatever happens."""
    with ExitStack() as stack:
        family = stack.enter_context(Family(blueprint))
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        supervisor = _Supervisor(context, family, blueprint, world, collector, go_on)
        with suppress(_Cancelled):
            supervisor.start()
            try:
                supervisor.run()
            finally:
                supervisor.stop()


class _Supervisor:
    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        family: Family,
        blueprint: Blueprint,
        world: World,
        collector: Collector,
        go_on: Callable[[], bool],
    ) -> None:
        self._family, self._blueprint, self._collector = family, blueprint, collector
        self._moments, self._go_on = iter(world), go_on
        self._realtime = blueprint.clock == "realtime"
        self._parties = {title_of(name): name for name in blueprint.parties}
        token = secrets.token_hex(16)
        self._hub = Hub(context, token, [NETEM, *self._parties])
        self._contacts = Contacts(token, self._hub.address)
        self._unready = {NETEM, *self._parties}
        self._awaited: list[str] = []  # by netem, in lockstep
        self._fed = 0
        self._epoch = 2**63  # when step 0 starts, once that is settled
        self._ended = self._closed = False
        estimates = sum(len(blueprint.labels(name)) for name in blueprint.parties)
        step_bytes = 8 * blueprint.model.plant.states**2 * max(estimates, 1)
        self._batch = max(1, min(_BATCH_BYTES // step_bytes, _LONGEST_BATCH))

    def start(self) -> None:
        """Start every process, and wait until all are connected, so no first packet is missed."""
        self._family.start(NETEM, None, self._contacts, self._batch)
        self._await_ready({NETEM})
        for title, name in self._parties.items():
            self._family.start(title, name, self._contacts, self._batch)
        self._await_ready(set(self._parties))
        self._feed()
        # In real time, step 0 is far enough off for everyone to have heard when it is.
        lead = 0.05 + 0.001 * len(self._parties) if self._realtime else 0.0
        self._epoch = time.monotonic_ns() + round(lead * SECOND)
        for title in [NETEM, *self._parties]:
            self._hub.send(title, "start", self._epoch)
        pids = self._family.pids
        self._collector.start(pids[NETEM], {n: pids[t] for t, n in self._parties.items()}, lead)

    def run(self) -> None:
        collector = self._collector
        patience = PATIENCE + (self._blueprint.period / SECOND if self._realtime else 0)
        idle = 0.0
        while not (self._ended and collector.settled == self._fed):
            self._feed()
            before, began = collector.settled, time.monotonic()
            self._listen()
            collector.settle()
            # Time in which the launcher itself was suspended is nobody else's fault.
            idle = 0 if collector.settled > before else idle + min(time.monotonic() - began, 1)
            if idle > patience:
                stuck = listed(map(title_of, self._awaited or collector.laggards())) or NETEM
                raise RunError(
                    f"{stuck} made no progress for {patience:.0f} s in step {collector.settled}."
                )

    def stop(self) -> None:
        """Have netem account for the packets that it still holds."""
        finished = self._ended and self._collector.settled == self._fed
        if self._hub.send(NETEM, "stop", finished) is None:
            deadline = time.monotonic() + _SHUTDOWN
            while not self._closed and time.monotonic() < deadline and self._family.has(NETEM):
                self._read(only=NETEM)

    def _await_ready(self, titles: set[str]) -> None:
        deadline = time.monotonic() + PATIENCE + len(titles)
        while waiting := titles & self._unready | titles - self._family.pids.keys():
            if time.monotonic() > deadline:
                raise RunError(f"{listed(sorted(waiting))} did not start in time.")
            self._listen(0.002)

    def _feed(self) -> None:
        """Send the readings of the steps that come next."""
        settled, period = self._collector.settled, self._blueprint.period / SECOND
        size, horizon = self._batch, settled + 3 * self._batch
        if self._realtime:
            size = max(1, min(round(REPORT_EVERY / period), _LONGEST_BATCH))
            elapsed = max(0, time.monotonic_ns() - self._epoch) / SECOND
            horizon = int((elapsed + _LOOKAHEAD) / period) + 2
            horizon = min(horizon, settled + size * _MOST_BATCHES_AHEAD)
        while not self._ended and self._fed + size <= horizon:
            moments = list(islice(self._moments, size))
            self._fed += len(moments)
            self._ended = len(moments) < size or self._fed == self._blueprint.steps
            for moment in moments:
                self._collector.expect(moment)
            if self._ended:
                self._hub.send(NETEM, "end", self._fed)
            for title, name in self._parties.items():
                readings = [moment.readings.get(name) for moment in moments]
                self._hub.send(title, "readings", readings, self._ended)

    def _listen(self, seconds: float = _TICK) -> None:
        self._read(seconds)
        self._family.check()
        if not self._go_on():
            raise _Cancelled

    def _read(self, seconds: float = _TICK, only: str | None = None) -> None:
        wait([self._hub], seconds)
        for title, kind, fields in self._hub.receive():
            if only not in (None, title):
                continue
            if kind == "reports":
                self._collector.add_reports(self._parties[title], map(Report._make, fields[0]))
            elif kind == "fates":
                fates, rejected, self._awaited = fields
                self._collector.add_fates(map(Fate._make, fates), rejected)
            elif kind == "closed":
                self._closed = True
            else:
                self._unready.discard(title)
                if kind == "bound":
                    self._contacts = self._contacts._replace(netem=fields[0])
