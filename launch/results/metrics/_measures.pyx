# cython: cdivision=True
"""The compiled twin of measures.py, to which it hands every array that is not plain doubles."""

cimport numpy as cnp

from estimation.accuracy import nees
from estimation.linalg import ROUND_OFF
from launch.results.metrics import measures as twin

cnp.import_array()


cdef inline Py_ssize_t length(array):
    """The length of a vector of aligned native doubles with any stride, or else -1."""
    if not cnp.PyArray_CheckExact(array):
        return -1
    cdef cnp.ndarray vector = <cnp.ndarray>array
    if cnp.PyArray_NDIM(vector) != 1 or cnp.PyArray_TYPE(vector) != cnp.NPY_DOUBLE:
        return -1
    return cnp.PyArray_DIM(vector, 0) if cnp.PyArray_ISBEHAVED_RO(vector) else -1


cdef inline double entry(vector, Py_ssize_t i) noexcept:
    return (<double*>cnp.PyArray_GETPTR1(<cnp.ndarray>vector, i))[0]


def measure_error(x, P, truth):
    cdef cnp.npy_intp n = length(x)
    if n < 0 or length(truth) != n:
        return twin.measure_error(x, P, truth)
    cdef cnp.ndarray error = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, 0)
    cdef double* e = <double*>cnp.PyArray_DATA(error)
    cdef double squared_error = 0
    cdef Py_ssize_t i
    for i in range(n):
        e[i] = entry(x, i) - entry(truth, i)
        squared_error += e[i] * e[i]
    return squared_error, None if P is None else nees(error, P)


def measure_variances(variances):
    cdef Py_ssize_t n = length(variances)
    if n < 1:
        return twin.measure_variances(variances)
    cdef double lowest = entry(variances, 0)
    cdef double highest = lowest
    cdef double total = 0
    cdef double variance
    cdef Py_ssize_t uncertain = 0
    cdef Py_ssize_t i
    for i in range(n):
        variance = entry(variances, i)
        total += variance
        uncertain += variance != 0
        if variance < lowest:
            lowest = variance
        if variance > highest:
            highest = variance
    cdef bint negative = lowest < 0 and lowest < -<double>ROUND_OFF * highest
    return total, uncertain, negative


def measure_by_state(error, variances):
    cdef Py_ssize_t n = length(error)
    if n < 0 or length(variances) != n:
        return twin.measure_by_state(error, variances)
    cdef double squared_error = 0
    cdef double total = 0
    cdef double normalised = 0
    cdef double square, variance
    cdef Py_ssize_t uncertain = 0
    cdef Py_ssize_t i
    for i in range(n):
        square = entry(error, i) * entry(error, i)
        variance = entry(variances, i)
        squared_error += square
        total += variance
        if not variance <= 0:
            normalised += square / variance
            uncertain += 1
    if not uncertain:
        return squared_error, total, None
    return squared_error, total, normalised / uncertain
