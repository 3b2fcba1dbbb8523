"""The compiled twins of the functions in `wire.py`, which run for every packet."""

from netem.packet import LARGEST_BODY, Packet

cdef object _new = tuple.__new__
cdef object _packet_type = Packet
cdef Py_ssize_t _largest_body = LARGEST_BODY
cdef object _largest_count = 2**63 - 1


cdef inline bint _is_count(value) except -1:
    return type(value) is int and 0 <= value <= _largest_count


cdef bint _is_usual_packet(item) except -1:
    if type(item) is not tuple or len(<tuple>item) != 5:
        return False
    to, step, slot, body, checksum = <tuple>item
    if to is not None:
        if type(to) is not tuple:
            return False
        for name in <tuple>to:
            if type(name) is not str:
                return False
    return (
        _is_count(step)
        and _is_count(slot)
        and type(body) is bytes
        and len(<bytes>body) <= _largest_body
        and type(checksum) is int
    )


def read_usual_dispatch(sender, fields):
    """Return the time and the packets, or None unless all are well formed and on the first copy."""
    if type(fields) is not tuple or len(<tuple>fields) != 2:
        return None
    sent, items = <tuple>fields
    if type(items) is not tuple or not (sent is None or _is_count(sent)):
        return None
    packets = []
    for item in <tuple>items:
        if not _is_usual_packet(item):
            return None
        to, step, slot, body, checksum = <tuple>item
        packets.append(_new(_packet_type, (sender, to, step, slot, body, checksum, 0)))
    return sent, packets


def dispatch_fields(sent, packets):
    items = []
    for packet in packets:
        _, to, step, slot, body, checksum, network = packet
        if network:
            items.append((to, step, slot, body, checksum, network))
        else:
            items.append((to, step, slot, body, checksum))
    return sent, items


def delivery_fields(arrivals):
    items = []
    for due, packet in arrivals:
        sender, _, step, slot, body, checksum, network = packet
        if network:
            items.append((due, sender, step, slot, body, checksum, network))
        else:
            items.append((due, sender, step, slot, body, checksum))
    return (items,)


def read_delivery(fields):
    arrivals = []
    for item in fields[0]:
        if len(item) == 6:
            due, sender, step, slot, body, checksum = item
            network = 0
        else:
            due, sender, step, slot, body, checksum, network = item
        packet = _new(_packet_type, (sender, None, step, slot, body, checksum, network))
        arrivals.append((due, packet))
    return arrivals
