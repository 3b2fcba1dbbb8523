"""One process of netem: it carries packets, and reports the fate of each to the launcher.

Theory of operation
-------------------
The process has one thread and two sockets: a server for the participants, and the control channel.
Each pass of its loop takes in the launcher's messages, reports fates if that is due, lets the proxy
move packets, and sleeps until a socket or the next packet needs it. The proxy decides when packets
move: by the wall clock in real time, and by `VirtualTime` in lockstep.

The loop ends in one of two ways. At the end of the run the launcher sends `Stop`, and netem waits
briefly for the participants to say goodbye. At the step of a kill, netem stops by itself and drops
the packets that it holds. Either way it reports every packet before it says `Done`.
"""

import math
import time
from collections import Counter
from typing import Any

import zmq

from launch.system.builder import SystemBuilder
from launch.system.names import NETEM, NetemShard
from launch.worker.control_channel import REPORT_EVERY, ControlClient
from launch.worker.control_protocol import Done, Fates, NetemReady, ProcessSpec
from launch.worker.netem_proxies import LockstepShard, RealtimeShard
from netem import direct_sockets
from netem.direct_sockets import DirectServer
from netem.packet import SECOND
from netem.scheduling import take_turns
from netem.sockets import RouterServer, wait_for_signal

_MOST_FATES = 1000  # in one report, because packing more would hold up packets
_WAIT_FOR_LAST_PACKETS = 2.0  # seconds
_SMALL_NETWORK = 15  # sensors, up to which netem never rests
_LARGE_NETWORK = 40  # sensors, from which its rest does not grow
_LONGEST_REST = 0.005  # seconds

_Proxy = LockstepShard | RealtimeShard


class NetemProcess:
    """Runs the shard that `spec` names, with sockets from `context`."""

    def __init__(
        self, context: zmq.Context[Any], builder: SystemBuilder, spec: ProcessSpec
    ) -> None:
        assert isinstance(spec.name, NetemShard)
        self._shard = spec.name
        self._first_step = spec.first_step
        self._builder = builder
        self._members = set(builder.shards.members(spec.name))
        self._server: DirectServer | RouterServer
        version = builder.wire_format
        if direct_sockets.AVAILABLE and spec.lock is None:
            self._server = DirectServer(spec.token, self._members, version)
        else:
            self._server = RouterServer(
                context, spec.token, self._members, spec.bind, spec.lock, version=version
            )
        self._control = ControlClient(context, builder, spec)
        if builder.config.clock != "realtime":
            take_turns()

    def run(self) -> None:
        """Carry packets until the run ends or netem is to be killed. The launcher kills it."""
        control = self._control
        control.announce()
        proxy_class = RealtimeShard if self._builder.config.clock == "realtime" else LockstepShard
        proxy = proxy_class(self._server, self._builder, control, self._shard, self._first_step)
        control.send(NetemReady(self._server.address))
        self._carry_packets(proxy)
        proxy.switch.close("netem down" if self._is_killed(proxy) else None)
        self._report(proxy)
        control.send(Done())

    def _carry_packets(self, proxy: _Proxy) -> None:
        control = self._control
        emulated_rest = _rest_between_passes(self._builder)
        report_at = 0.0
        stop_at = math.inf
        descriptors = [self._server.descriptor, control.connection.descriptor]
        signalled = descriptors
        while (now := time.monotonic()) < stop_at:
            must_report = now >= report_at or len(proxy.switch.fates) >= _MOST_FATES
            if must_report:
                self._report(proxy)
                report_at = now + REPORT_EVERY
            # A ZeroMQ socket may use up its signal for a new message when it sends one.
            if must_report or control.connection.descriptor in signalled:
                control.receive_pending()
            until_next_packet = proxy.serve()
            if control.stop is not None:
                stop_at = min(stop_at, now + _WAIT_FOR_LAST_PACKETS)
                if proxy.gone >= self._members.intersection(control.stop.wait_for):
                    return
            elif self._is_killed(proxy):
                return
            rest = min(control.wall_seconds(emulated_rest), _LONGEST_REST)
            if rest:
                time.sleep(rest)
            timeout = min(report_at, stop_at) - time.monotonic()
            if until_next_packet is not None:
                timeout = min(timeout, until_next_packet - rest)
            signalled = wait_for_signal(descriptors, 0 if self._server.readable() else timeout)

    def _is_killed(self, proxy: _Proxy) -> bool:
        """Whether the proxy has stopped because of a fault, and not at the end of the run."""
        if not proxy.over:
            return False
        last_step = self._control.generated - 1
        return self._control.fault_schedule.started_in(NETEM, last_step) != self._first_step

    def _report(self, proxy: _Proxy) -> None:
        rejected = self._server.rejected
        self._server.rejected = Counter()
        fates = proxy.switch.take_fates()
        self._control.send(Fates(fates=fates, rejected=rejected, awaited=proxy.awaited))


def _rest_between_passes(builder: SystemBuilder) -> float:
    """The emulated seconds for which netem sleeps in each pass, whatever arrives.

    Waking for each packet costs more than carrying it. So in a large network netem rests for a
    small part of a slot, and that shows in the delay error.
    """
    config = builder.config
    if config.clock != "realtime" or len(config.names) <= _SMALL_NETWORK:
        return 0.0
    slot = config.period_ns / config.network.rounds / SECOND
    return slot / 20 * min(1, len(config.names) / _LARGE_NETWORK)
