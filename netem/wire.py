"""The fields of the two messages that carry packets: "send" to the proxy, "deliver" from it.

Format 2 is spoken only where there are several copies of the network. A packet on any copy but the
first has the number of its copy as a further field.

The `plain_` functions define the fields. The compiled kernel has a twin of each.
"""

from collections.abc import Iterable
from typing import NamedTuple, TypeGuard

from netem.compiled import load_compiled
from netem.packet import LARGEST_BODY, Packet
from netem.sockets import VERSION, Fields
from netem.switch import Arrival

VERSION_WITH_COPIES = 2

_LARGEST_COUNT = 2**63 - 1
_kernel = load_compiled("netem._wire")


class Dispatch(NamedTuple):
    """A "send" message."""

    sent: int | None  # None: when it reaches the proxy
    packets: list[Packet]


def wire_format(copies: int) -> int:
    """Return the version of the format for this many copies of the network."""
    return VERSION if copies == 1 else VERSION_WITH_COPIES


def plain_dispatch_fields(sent: int | None, packets: Iterable[Packet]) -> Fields:
    """Return the fields of a "send" message. The proxy knows the sender from the connection."""
    return sent, [packet[1:] if packet.network else packet[1:-1] for packet in packets]


def read_dispatch(sender: str, fields: Fields, copies: int = 1) -> Dispatch:
    """Read a "send" message, and raise ValueError if any field breaks the wire format."""
    usual = _kernel.read_usual_dispatch(sender, fields) if _kernel else None
    return tuple.__new__(Dispatch, usual) if usual else plain_read_dispatch(sender, fields, copies)


def plain_read_dispatch(sender: str, fields: Fields, copies: int) -> Dispatch:
    match fields:
        case (sent, tuple(items)) if sent is None or _is_count(sent):
            return Dispatch(sent, [_read_packet(sender, item, copies) for item in items])
    raise ValueError("not a dispatch")


def plain_delivery_fields(arrivals: Iterable[Arrival]) -> Fields:
    """Return the fields of a "deliver" message, which leaves out the packets' other receivers."""
    items = [
        (due, sender, step, slot, body, checksum, network)
        if network
        else (due, sender, step, slot, body, checksum)
        for due, (sender, _, step, slot, body, checksum, network) in arrivals
    ]
    return (items,)


def plain_read_delivery(fields: Fields) -> list[Arrival]:
    """Return the packets in a "deliver" message, each with the time at which it was due."""
    return [(item[0], Packet(item[1], None, *item[2:])) for item in fields[0]]


def _read_packet(sender: str, item: object, copies: int) -> Packet:
    match item:
        case (to, step, slot, bytes(body), int(checksum)) if (
            _is_count(step)
            and _is_count(slot)
            and len(body) <= LARGEST_BODY
            and (to is None or (type(to) is tuple and all(type(name) is str for name in to)))
        ):
            return Packet(sender, to, step, slot, body, checksum)
        case (*fields, network) if len(fields) == 5 and _is_count(network) and 0 < network < copies:
            return _read_packet(sender, fields, copies)._replace(network=network)
    raise ValueError("not a packet")


def _is_count(value: object) -> TypeGuard[int]:
    return type(value) is int and 0 <= value <= _LARGEST_COUNT


dispatch_fields = plain_dispatch_fields
delivery_fields = plain_delivery_fields
read_delivery = plain_read_delivery
if _kernel:
    dispatch_fields = _kernel.dispatch_fields
    delivery_fields = _kernel.delivery_fields
    read_delivery = _kernel.read_delivery
