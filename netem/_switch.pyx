"""The compiled twin of `PlainSwitch` in switch.py, which describes every method.

Times stay Python integers, so no delay can overflow. A link whose stages are all `DrawnStage`s is
run here, and any other link by its own `carry`.
"""

cimport cython
from cpython.object cimport PyObject

from netem.link import Link
from netem.packet import DELIVERED, DROPPED, IN_FLIGHT, LOST, Fate


cdef extern from "Python.h":
    """
    #define new_named_tuple(type, args, kwargs) PyTuple_Type.tp_new((PyTypeObject *)(type), args, kwargs)
    """
    object new_named_tuple(object type, tuple args, PyObject *kwargs)
    void PyObject_GC_UnTrack(void *instance)


@cython.final
cdef class _Route:
    """A `Link`, with what is read for every packet held where C reaches it quickly."""

    cdef object link, model
    cdef list draws  # None if some stage needs a `PacketState`
    cdef list reasons
    cdef long long carried

    cdef follow(self, link):
        stages = link.drawn_stages
        self.link = link
        self.model = link.model
        self.draws = None if stages is None else [stage.draws for stage in stages]
        self.reasons = None if stages is None else [stage.reason for stage in stages]


@cython.final
@cython.no_gc
@cython.freelist(256)
cdef class _Transit:
    """One copy of a packet on one link."""

    cdef object due, receiver, packet, delay
    cdef long long order, number
    cdef Py_ssize_t size
    cdef int copy
    cdef bint corrupt


cdef inline bint _precedes(_Transit a, _Transit b) except -1:
    if a.due is b.due or a.due == b.due:
        return a.order < b.order
    return a.due < b.due


@cython.final
cdef class Switch:
    cdef public object conditions
    cdef public list fates
    cdef public long long capacity
    cdef readonly int copies
    cdef bint _keeps_fates
    cdef object _seed
    cdef dict _routes  # by sender, and then by receiver
    cdef list _queue  # a binary heap
    cdef long long _queued_bytes, _bookkeeping_bytes, _order

    def __init__(self, links, seed):
        from netem.switch import BOOKKEEPING_BYTES, MOST_BYTES_IN_FLIGHT  # which imports this

        self.copies = 1
        self.fates = []
        self.capacity = MOST_BYTES_IN_FLIGHT
        self._bookkeeping_bytes = BOOKKEEPING_BYTES
        self._keeps_fates = True
        self._seed = seed
        self._routes = {}
        self._queue = []
        for (sender, receiver), model in links.items():
            route = _Route()
            route.follow(Link(model, seed, sender, receiver))
            self._routes.setdefault(sender, {})[receiver] = route

    @property
    def next_due(self):
        return (<_Transit>self._queue[0]).due if self._queue else None

    def offer_all(self, packets, sent):
        for packet in packets:
            self.offer(packet, sent)

    cpdef offer(self, packet, sent):
        cdef _Route route
        cdef _Transit transit
        cdef bint cut = False
        cdef Py_ssize_t index
        sender = _field(packet, 0)
        to = _field(packet, 1)
        step = _field(packet, 2)
        cdef Py_ssize_t size = len(_field(packet, 4))
        cdef dict routes = self._routes.get(sender) or {}
        for receiver in routes if to is None else to:
            route = routes.get(receiver)
            if route is None:
                transit = _transit(packet, size, receiver, 0, 0)
                self._record(transit, DROPPED, "no such link", None, None)
                continue
            number = route.carried
            route.carried += 1
            if self.conditions is not None:
                model, cut = self.conditions(sender, receiver, step)
                if model is not None and model is not route.model:
                    route.follow(Link(model, self._seed, sender, receiver))
            if route.draws is None:
                for index, state in enumerate(route.link.carry(sent, size, step)):
                    transit = _transit(packet, size, receiver, number, index)
                    transit.delay = state.delay
                    self._admit(transit, sent, cut, state.lost, state.flipped)
                continue
            transit = _transit(packet, size, receiver, number, 0)
            lost = None
            for index in range(len(route.draws)):
                delay = next(route.draws[index])
                if delay is None:
                    lost = route.reasons[index]
                elif delay:
                    transit.delay += delay
            self._admit(transit, sent, cut, lost, None)

    def release(self, before, hand_over, clock=None):
        cdef _Transit transit
        for receiver, batch in self._take_due(before).items():
            now = clock() if clock else None
            arrivals = [(transit.due, transit.packet) for transit in <list>batch]
            self._settle(batch, hand_over(receiver, arrivals), now)

    def release_into(self, before, inboxes):
        cdef _Transit transit
        cdef list inbox
        for receiver, batch in self._take_due(before).items():
            inbox = inboxes.get(receiver)
            if inbox is not None:
                for transit in <list>batch:
                    inbox.append((transit.due, transit.packet))
            self._settle(batch, "receiver away" if inbox is None else None, None)

    def close(self, reason=None):
        cdef _Transit transit
        while self._queue:
            transit = self._pop()
            self._record(transit, DROPPED if reason else IN_FLIGHT, reason, transit.delay, None)

    def take_fates(self):
        fates = self.fates
        self.fates = []
        return fates

    def keep_no_fates(self):
        self._keeps_fates = False

    cdef _admit(self, _Transit transit, sent, bint cut, lost, flipped):
        """Queue a copy that has crossed its link model, or record why it goes no further."""
        if cut:
            self._record(transit, DROPPED, "cut", None, None)
        elif lost:
            self._record(transit, LOST, lost, None, None)
        elif self._queued_bytes > self.capacity:
            self._record(transit, DROPPED, "proxy full", None, None)
        else:
            transit.due = sent + transit.delay if transit.delay else sent
            if flipped is not None:
                transit.corrupt = True
                transit.packet = transit.packet.with_flipped(flipped)
            self._push(transit)

    cdef dict _take_due(self, before):
        cdef dict batches = {}
        cdef _Transit transit
        while self._queue and (<_Transit>self._queue[0]).due < before:
            transit = self._pop()
            batch = batches.get(transit.receiver)
            if batch is None:
                batches[transit.receiver] = [transit]
            else:
                (<list>batch).append(transit)
        return batches

    cdef _settle(self, list batch, refusal, now):
        cdef _Transit transit
        fate = DROPPED if refusal else DELIVERED
        for transit in batch:
            if transit.corrupt:
                self._record(transit, LOST, "corrupt", None, None)
            else:
                delay_error = None if now is None else now - transit.due
                self._record(transit, fate, refusal, transit.delay, delay_error)

    cdef _record(self, _Transit transit, fate, reason, delay, delay_error):
        if not self._keeps_fates:
            return
        packet = transit.packet
        fields = (
            _field(packet, 2),  # step
            _field(packet, 3),  # slot
            _field(packet, 0),  # sender
            transit.receiver,
            transit.number,
            transit.copy,
            transit.size,
            fate,
            reason,
            delay,
            delay_error,
            _field(packet, 6),  # network
        )
        made = new_named_tuple(Fate, (fields,), NULL)
        # It holds only numbers and strings, so the garbage collector need not visit it.
        PyObject_GC_UnTrack(<void *>made)
        self.fates.append(made)

    cdef _push(self, _Transit transit):
        cdef list queue = self._queue
        cdef Py_ssize_t place = len(queue)
        cdef Py_ssize_t parent
        transit.order = self._order
        self._order += 1
        self._queued_bytes += transit.size + self._bookkeeping_bytes
        queue.append(transit)
        while place:
            parent = (place - 1) >> 1
            if not _precedes(transit, <_Transit>queue[parent]):
                break
            queue[place] = queue[parent]
            queue[parent] = transit
            place = parent

    cdef _Transit _pop(self):
        cdef list queue = self._queue
        cdef _Transit first = queue[0]
        cdef _Transit last = queue.pop()
        cdef Py_ssize_t size = len(queue)
        cdef Py_ssize_t place = 0
        cdef Py_ssize_t child = 1
        while child < size:
            if child + 1 < size and _precedes(<_Transit>queue[child + 1], <_Transit>queue[child]):
                child += 1
            if _precedes(last, <_Transit>queue[child]):
                break
            queue[place] = queue[child]
            place = child
            child = 2 * place + 1
        if size:
            queue[place] = last
        self._queued_bytes -= first.size + self._bookkeeping_bytes
        return first


cdef inline _Transit _transit(packet, Py_ssize_t size, receiver, long long number, int copy):
    cdef _Transit transit = _Transit.__new__(_Transit)
    transit.packet = packet
    transit.size = size
    transit.receiver = receiver
    transit.number = number
    transit.copy = copy
    transit.delay = 0
    return transit


cdef inline _field(packet, Py_ssize_t index):
    """A field of a `Packet`. Reading it by position is several times quicker than by name."""
    return (<tuple>packet)[index] if isinstance(packet, tuple) else packet[index]
