"""Compiled twins of `chain_draws` in hidden.py and `delay_draws` in delay.py.

They take the same numbers from the same `random.Random`, so a seed gives the same fates.
"""

from cpython.long cimport PyLong_FromDouble
from libc.math cimport floor


def chain_draws(list thresholds, tuple losses, step, random):
    cdef list row = thresholds[-1]
    cdef Py_ssize_t state
    uniform = random.random
    while True:
        state = _bisect_right(row, <double>uniform() * <double>row[-1])
        if <double>uniform() < <double>losses[state]:
            yield None
        else:
            yield state * step if step else 0
        row = thresholds[state]


def delay_draws(time, double jitter, quantile, random):
    cdef double spread
    uniform = random.random
    while True:
        spread = quantile(uniform())
        delay = time + PyLong_FromDouble(floor(jitter * spread))
        yield delay if delay > 0 else 0


cdef Py_ssize_t _bisect_right(list row, double value) except -1:
    cdef Py_ssize_t low = 0
    cdef Py_ssize_t high = len(row)
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if value < <double>row[middle]:
            high = middle
        else:
            low = middle + 1
    return low
