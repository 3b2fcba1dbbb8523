# cython: boundscheck=False, wraparound=False
"""The compiled twin of mailbox.py, which describes each method.

Theory of operation
-------------------
Between processes, a packet's body is the same bytes that mailbox.py makes. Within one process it
is a `Parcel`. That holds a copy of each message as its receiver would decode it, and the size that
the bytes would have. A message that cannot be copied directly, such as one with a NaN, is encoded
as usual, so it is refused or rejected in the same place and for the same reason.

Each receiver takes a further copy from the parcel, so it cannot disturb another. On a channel in
`parsed_once` the first receiver parses the message, and the others take its result.
"""

from operator import itemgetter
from zlib import crc32

from netem import mailbox_limits as limits
from netem.codec import plain_decode, plain_decode_finite, plain_encode
from netem.inbox import Inbox, Message
from netem.packet import LARGEST_BODY, Packet

cimport cython
from cpython.object cimport PyTypeObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_GetItem, PyTuple_SET_ITEM
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport calloc, free

from netem._codec cimport (
    UNUSUAL,
    bytes_size,
    container_header_size,
    copy_as_received,
    text_size,
    try_decode,
    try_encode,
)

cdef extern from "Python.h":
    object PyType_GenericAlloc(PyTypeObject* kind, Py_ssize_t items)

cdef enum:  # the fields of a Packet
    SENDER = 0
    STEP = 2
    SLOT = 3
    BODY = 4
    CHECKSUM = 5

cdef object _IN_ORDER = itemgetter(STEP, SLOT, SENDER)
cdef Py_ssize_t _LARGEST_BODY = LARGEST_BODY
cdef object _Packet = Packet
cdef object _Message = Message


@cython.final
@cython.no_gc
cdef class _Part:
    """One channel's message, on its way."""

    cdef object content  # bytes if it is encoded, and otherwise the copy
    cdef Py_ssize_t size  # in bytes
    cdef object message  # the parsed Message, if its channel is parsed once


@cython.final
@cython.no_gc
cdef class Parcel:
    """The body of a packet that stays within one process. Its length is that of the bytes."""

    cdef dict parts  # by channel
    cdef Py_ssize_t size

    def __len__(self):
        return self.size


cdef class _InboxFields:
    cdef public object step
    cdef public object slot
    cdef public list _messages

    @property
    def current(self):
        cdef dict contents = {}
        for message in self._messages:
            if _field(message, 1) == self.step and _field(message, 2) == self.slot:
                contents[_field(message, 0)] = _field(message, 3)
        return contents


class _Inbox(_InboxFields, Inbox):
    """An Inbox that is made and read without running Python."""


cdef object _inbox_type = _Inbox


@cython.final
cdef class _History:
    """A ring with a bit for each of a sender's latest `window` slots, set if it was received."""

    cdef uint8_t* bits
    cdef int64_t window
    cdef int64_t newest

    def __cinit__(self, int64_t window, int64_t newest):
        self.window = window
        self.newest = newest
        self.bits = <uint8_t*>calloc(window // 8 + 1, 1)
        if self.bits == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.bits)

    cdef str reason_to_reject(self, int64_t index):
        cdef int64_t place, skipped
        if self.newest - index >= self.window:
            return "stale"
        for skipped in range(max(self.newest, index - self.window) + 1, index + 1):
            place = skipped % self.window
            self.bits[place >> 3] &= ~(1 << (place & 7))
        self.newest = max(self.newest, index)
        place = index % self.window
        if self.bits[place >> 3] & 1 << (place & 7):
            return "duplicate"
        self.bits[place >> 3] |= 1 << (place & 7)
        return None


@cython.final
cdef class _Channel:
    cdef object name
    cdef object parse
    cdef bint parsed_once
    cdef int64_t parsed  # messages that `take_channel_counts` has not yet reported
    cdef list messages  # those of the slot that is being opened


@cython.final
cdef class Mailbox:
    """Packs and counts what one participant sends, and checks and sorts what it receives."""

    cdef public object owner
    cdef public object network
    cdef readonly dict sent_bytes
    cdef readonly dict rejected
    cdef readonly list accepted
    cdef bint _in_process
    cdef list _channels
    cdef dict _malformed  # by _Channel
    cdef int64_t _rounds
    cdef int64_t _first_step
    cdef int64_t _window
    cdef list _early
    cdef dict _histories  # by sender

    def __cinit__(self, owner, parsers, rounds, delay, first=0):
        cdef _Channel channel
        self.owner = owner
        self.network = 0
        self.sent_bytes = {}
        self.rejected = {}
        self.accepted = []
        self._channels = []
        for name, parse in parsers.items():
            channel = _Channel()
            channel.name = name
            channel.parse = parse
            self._channels.append(channel)
        self._malformed = {}
        self._rounds = rounds
        self._first_step = first
        self._window = (delay + limits.REMEMBERED_STEPS) * rounds
        self._early = []
        self._histories = {}

    def stay_in_process(self, parsed_once=()):
        cdef _Channel channel
        self._in_process = True
        for channel in self._channels:
            channel.parsed_once = channel.name in parsed_once

    def pack(self, step, slot, to, contents, aside=None):
        cdef dict shared = self._parts(contents) if to else {}
        cdef dict private = self._parts(aside[1]) if aside else None
        if not private:
            return [self._packet(to, step, slot, shared)] if shared else []
        addressee = aside[0]
        others = tuple([name for name in to if name != addressee])
        packets = [self._packet(others, step, slot, shared)] if others and shared else []
        for_addressee = shared | private if addressee in to else private
        packets.append(self._packet((addressee,), step, slot, for_addressee))
        return packets

    def open(self, step, slot, packets):
        cdef _Channel channel
        cdef int64_t now_step = step, now_slot = slot, sent_step, sent_slot
        cdef list arrived = list(packets)
        if self._early:
            arrived = self._early + arrived
            self._early = []
        _sort(arrived)
        self.accepted = []
        for channel in self._channels:
            channel.messages = []
        for packet in arrived:
            sent_step = (<tuple>packet)[STEP]
            sent_slot = (<tuple>packet)[SLOT]
            if sent_step > now_step or (sent_step == now_step and sent_slot > now_slot):
                self._hold(packet, sent_step - now_step)
                continue
            reason = self._reason_to_reject(<tuple>packet, sent_step, sent_slot)
            if reason is None:
                self.accepted.append(packet)
                self._unpack(<tuple>packet)
            else:
                self._reject(reason)
        cdef dict inboxes = {}
        cdef _InboxFields inbox
        for channel in self._channels:
            channel.parsed += len(channel.messages)
            inbox = <_InboxFields>_InboxFields.__new__(_inbox_type)
            inbox.step = step
            inbox.slot = slot
            inbox._messages = channel.messages
            inboxes[channel.name] = inbox
        return inboxes

    def list_accepted(self, slot, list rows not None):
        for packet in self.accepted:
            rows.append((slot, _field(packet, SENDER), _field(packet, STEP), _field(packet, SLOT)))

    def discard_early(self):
        self._early = []

    def take_counts(self):
        counts = self.sent_bytes, self.rejected
        self.sent_bytes = {}
        self.rejected = {}
        return counts

    def take_channel_counts(self):
        cdef _Channel channel
        cdef list counts = []
        for channel in self._malformed:
            counts.append((channel.name, channel.parsed, self._malformed[channel]))
            self._malformed[channel] = channel.parsed = 0
        return counts

    cdef dict _parts(self, contents):
        cdef dict parts = {}
        cdef _Part part
        for channel, content in contents.items():
            if content is None:
                continue
            part = _Part.__new__(_Part)
            part.content = copy_as_received(content, &part.size, 0) if self._in_process else UNUSUAL
            if part.content is UNUSUAL:
                try:
                    part.content = _encode(content)
                except limits.UNSENDABLE as error:
                    raise limits.unsendable(channel, error) from None
                part.size = len(part.content)
            parts[channel] = part
            self.sent_bytes[channel] = self.sent_bytes.get(channel, 0) + part.size
        return parts

    cdef object _packet(self, to, step, slot, dict parts):
        cdef _Part part
        if self._in_process:
            body = _parcel(parts)
            checksum = 0
        else:
            body = _encode({channel: part.content for channel, part in parts.items()})
            checksum = crc32(body)
        if len(body) > _LARGEST_BODY:
            sizes = {channel: part.size for channel, part in parts.items()}
            raise limits.too_large(len(body), sizes)
        return _named(_Packet, (self.owner, to, step, slot, body, checksum, self.network))

    cdef _hold(self, packet, int64_t steps_early):
        if steps_early <= limits.MOST_STEPS_EARLY and len(self._early) < limits.MOST_PACKETS_HELD:
            self._early.append(packet)
        else:
            self._reject("mistimed")

    cdef _reject(self, reason):
        self.rejected[reason] = self.rejected.get(reason, 0) + 1

    cdef str _reason_to_reject(self, tuple packet, int64_t step, int64_t slot):
        body = packet[BODY]
        if packet[CHECKSUM] != (0 if type(body) is Parcel else crc32(body)):
            return "corrupt"
        if slot >= self._rounds:
            return "mistimed"
        if step < self._first_step:
            return "stale"
        cdef int64_t index = step * self._rounds + slot
        cdef _History history = self._histories.get(packet[SENDER])
        if history is None:
            history = self._histories[packet[SENDER]] = _History(self._window, index)
        return history.reason_to_reject(index)

    cdef _unpack(self, tuple packet):
        cdef _Channel channel
        cdef dict parts
        body = packet[BODY]
        if type(body) is Parcel:
            parts = (<Parcel>body).parts
        else:
            try:
                value = try_decode(body, False)
                parts = value if type(value) is dict else dict(plain_decode(body))
            except limits.MALFORMED:
                self._reject("malformed")
                return
        for channel in self._channels:
            if channel.name in parts:
                try:
                    channel.messages.append(_message(packet, channel, parts[channel.name]))
                except limits.MALFORMED:
                    self._reject("malformed")
                    self._malformed[channel] = self._malformed.get(channel, 0) + 1


cdef object _encode(value):
    data = try_encode(value)
    return plain_encode(value) if data is UNUSUAL else data


cdef object _decode_finite(data):
    value = try_decode(data, True)
    return plain_decode_finite(data) if value is UNUSUAL else value


cdef Parcel _parcel(dict parts):
    cdef Parcel parcel = Parcel.__new__(Parcel)
    cdef _Part part
    cdef Py_ssize_t name_size
    parcel.parts = parts
    parcel.size = container_header_size(len(parts))
    for channel, part in parts.items():
        name_size = text_size(channel)
        parcel.size += bytes_size(part.size)
        parcel.size += len(plain_encode(channel)) if name_size < 0 else name_size
    return parcel


cdef object _message(tuple packet, _Channel channel, data):
    """Decode and parse one channel's `data`, which is a _Part if it came in a parcel."""
    cdef _Part part = <_Part>data if type(data) is _Part else None
    cdef Py_ssize_t size = 0
    if part is None:
        content = _decode_finite(data)
    elif channel.parsed_once and part.message is not None:
        return part.message
    elif type(part.content) is bytes:
        content = _decode_finite(part.content)
    else:
        content = part.content if channel.parsed_once else copy_as_received(part.content, &size, 0)
    content = channel.parse(packet[SENDER], content)
    message = _named(_Message, (packet[SENDER], packet[STEP], packet[SLOT], content))
    if part is not None and channel.parsed_once:
        part.message = message
    return message


cdef inline object _field(named_tuple, Py_ssize_t index):
    return <object>PyTuple_GetItem(named_tuple, index)


cdef object _named(kind, tuple fields):
    """Make a named tuple without calling its constructor, which is written in Python."""
    cdef Py_ssize_t index
    result = PyType_GenericAlloc(<PyTypeObject*>kind, len(fields))
    for index in range(len(fields)):
        field = fields[index]
        Py_INCREF(field)
        PyTuple_SET_ITEM(result, index, field)
    return result


cdef _sort(list packets):
    """Check that these are packets, and sort them unless they are in order already."""
    cdef tuple previous = None
    cdef bint in_order = True
    for packet in packets:
        if not isinstance(packet, tuple) or len(<tuple>packet) <= CHECKSUM:
            raise TypeError(f"a {type(packet).__name__} is not a packet")
        if previous is not None and in_order:
            in_order = not _precedes(<tuple>packet, previous)
        previous = <tuple>packet
    if not in_order:
        packets.sort(key=_IN_ORDER)


cdef bint _precedes(tuple packet, tuple other) except -1:
    if packet[STEP] != other[STEP]:
        return packet[STEP] < other[STEP]
    if packet[SLOT] != other[SLOT]:
        return packet[SLOT] < other[SLOT]
    return packet[SENDER] < other[SENDER]
