"""The compiled twin of fate_counts.py."""

from libc.math cimport llrint, log

from launch.results.metrics.accuracy import Mean
from launch.results.metrics.fate_counts import BINS_PER_E
from netem.packet import DELIVERED, DROPPED, LOST, MILLISECOND


cdef class LinkCounts:
    cdef public long long sent, lost, bursts
    cdef readonly object delay
    cdef readonly dict last_lost

    def __cinit__(self, delay=None):
        self.delay = delay or Mean()
        self.last_lost = {}


def count_fates(fates, links, counts, reasons, delay_errors):
    cdef double millisecond = MILLISECOND
    cdef double bins_per_e = BINS_PER_E
    cdef Py_ssize_t sent = 0
    cdef Py_ssize_t delivered = 0
    cdef LinkCounts link
    cdef tuple fields
    for fate in fates:
        if not isinstance(fate, tuple):
            raise TypeError(f"a fate must be a Fate, not a {type(fate).__name__}")
        fields = <tuple>fate
        _, _, sender, receiver, number, copy, _, outcome, reason, delay, lateness, network = fields
        if copy:
            counts["duplicated"] += 1
        else:
            sent += 1
        arrived = outcome == DELIVERED
        if arrived:
            delivered += 1
        else:
            counts[outcome] += 1
        if reason:
            reasons[reason] += 1
        link = <LinkCounts?>links[sender, receiver]
        if delay is not None:
            link.delay.total += <double>delay / millisecond
            link.delay.count += 1
        if lateness is not None:
            delay_errors[llrint(bins_per_e * log(max(<double>lateness, 1.0)))] += 1
        if copy or (delay is None and outcome == DROPPED):
            continue
        link.sent += 1
        if not arrived and outcome == LOST:
            link.lost += 1
            if number - 1 != link.last_lost.get(network):
                link.bursts += 1
            link.last_lost[network] = number
    counts["sent"] += sent
    counts[DELIVERED] += delivered
