"""The life of the netem process: it runs the proxy, and tells the launcher each packet's fate."""

import time
from typing import Any

import zmq

from launch.blueprint import Blueprint
from launch.clocks.party import REPORT_EVERY, Contacts
from netem.proxy import LockstepProxy, Proxy, RealtimeProxy
from netem.sockets import Hub, Spoke, wait

NETEM = "netem"

_MOST_FATES = 1000  # in one report: packing more would hold up packets
_LAST_PACKETS = 2.0  # seconds that a finished run waits for them


def relay(context: zmq.Context[Any], blueprint: Blueprint, contacts: Contacts) -> list[Spoke]:
    """Carry packets until the launcher says stop. Returns the socket that has more to send."""
    hub = Hub(context, contacts.token, blueprint.parties)
    control = Spoke(context, contacts.launcher, contacts.token, NETEM)
    control.send("bound", hub.address)
    epoch = time.monotonic_ns()
    proxy: Proxy
    if blueprint.clock == "realtime":
        proxy = RealtimeProxy(hub, blueprint.switch(), lambda: time.monotonic_ns() - epoch)
    else:
        proxy = LockstepProxy(hub, blueprint.switch(), blueprint.parties)

    report_at, stop_at = 0.0, float("inf")
    while (now := time.monotonic()) < stop_at:
        for kind, fields in control.receive():
            if kind == "start":
                (epoch,) = fields
            elif kind == "end" and isinstance(proxy, RealtimeProxy):
                proxy.end = fields[0] * blueprint.period
            elif kind == "stop":
                stop_at = now + (_LAST_PACKETS if fields[0] else 0)
        if now >= report_at or len(proxy.switch.fates) >= _MOST_FATES:
            _report(control, proxy)
            report_at = now + REPORT_EVERY
        pause = proxy.serve()
        if stop_at < float("inf") and len(proxy.gone) == len(blueprint.parties):
            break
        rest = min(report_at, stop_at) - now
        wait([hub, control], rest if pause is None else min(pause, rest))
    proxy.switch.close()
    _report(control, proxy)
    control.send("closed")
    return [control]


def _report(control: Spoke, proxy: Proxy) -> None:
    awaited = proxy.awaited if isinstance(proxy, LockstepProxy) else []
    control.send("fates", proxy.switch.take_fates(), dict(proxy.hub.rejected), awaited)
    proxy.hub.rejected.clear()
