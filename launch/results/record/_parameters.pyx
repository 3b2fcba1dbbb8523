"""The compiled twin of parameters.py."""

import sys

cimport numpy as cnp
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from libc.string cimport memcpy

from launch.results.record.schema import to_blob

cnp.import_array()

cdef object NULL_VALUE = float("nan")
cdef bint LITTLE_ENDIAN_HOST = sys.byteorder == "little"


def flatten_rows(rows, Py_ssize_t width, tuple before not None, tuple after not None):
    cdef list values = []
    cdef tuple fields
    cdef Py_ssize_t found
    for row in rows:
        fields = <tuple>row if isinstance(row, tuple) else tuple(row)
        found = len(before) + len(fields) + len(after)
        if found != width:
            raise ValueError(f"a row has {found} values, but its table has {width} columns")
        for value in before:
            values.append(value)
        for value in fields:
            if value is None:
                values.append(NULL_VALUE)
            elif type(value) is int or type(value) is str or not cnp.PyArray_Check(value):
                values.append(value)
            else:
                values.append(blob(<cnp.ndarray>value))
        for value in after:
            values.append(value)
    return values


cdef blob(cnp.ndarray vector):
    cdef bint plain = (
        LITTLE_ENDIAN_HOST
        and cnp.PyArray_CheckExact(vector)
        and cnp.PyArray_NDIM(vector) == 1
        and cnp.PyArray_TYPE(vector) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISNOTSWAPPED(vector)
    )
    if not plain:
        return bytearray(to_blob(vector))
    cdef Py_ssize_t n = cnp.PyArray_DIM(vector, 0)
    result = PyByteArray_FromStringAndSize(NULL, n * sizeof(double))
    cdef char* target = PyByteArray_AS_STRING(result)
    cdef Py_ssize_t i
    for i in range(n):
        memcpy(target + i * sizeof(double), cnp.PyArray_GETPTR1(vector, i), sizeof(double))
    return result
