# cython: boundscheck=False, wraparound=False, cdivision=True
"""The compiled twin of codec.py, for the usual values. It gives the same bytes.

Each function returns UNUSUAL for a value or for data that it does not cover, such as an array of
integers, or malformed bytes. The caller then asks codec.py, which raises every error.
"""

import sys

from msgpack import ExtType

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.object cimport Py_TYPE, PyObject_TypeCheck, PyTypeObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.math cimport sqrt
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef extern from "Python.h":
    const char* PyUnicode_AsUTF8AndSize(object text, Py_ssize_t* length)
    void PyErr_Clear()
    void* PyType_GetSlot(PyTypeObject* kind, int slot)
    int Py_tp_iter

cnp.import_array()
if sys.byteorder != "little":
    raise ImportError("the compiled codec needs a little-endian machine")

UNUSUAL = NotImplemented

cdef enum:
    VECTOR = 1  # the extension types of codec.py
    SYMMETRIC = 2
    ARRAY = 3
    DEEPEST = 32  # levels of nesting
    LONGEST = 1 << 30  # bytes or items

cdef object _extension_type = ExtType


def encode(value):
    """Return the bytes of `value`, or NotImplemented."""
    return try_encode(value)


def decode(data, bint finite):
    """Return the value in `data`, or NotImplemented. If `finite`, that includes any NaN."""
    return try_decode(data, finite)


# What can be sent, and its size in bytes


cdef inline void* _iteration(PyTypeObject* kind) noexcept:
    return PyType_GetSlot(kind, Py_tp_iter)


cdef inline bint _is_sequence(value) noexcept:
    cdef PyTypeObject* kind = Py_TYPE(value)
    if kind == <PyTypeObject*>tuple or kind == <PyTypeObject*>list:
        return True
    if not isinstance(value, tuple) or _iteration(kind) != _iteration(<PyTypeObject*>tuple):
        return False
    return not PyObject_TypeCheck(value, <PyTypeObject*>_extension_type)


cdef inline bint _is_usual_array(value) noexcept:
    return (
        cnp.PyArray_CheckExact(value)
        and cnp.PyArray_TYPE(<cnp.ndarray>value) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISBEHAVED_RO(<cnp.ndarray>value)
        and 1 <= cnp.PyArray_NDIM(<cnp.ndarray>value) <= 2
        and 0 < cnp.PyArray_SIZE(<cnp.ndarray>value) < LONGEST // 8
    )


cdef int _array_code(cnp.ndarray array) noexcept:
    """The extension type of a contiguous array. Symmetry is judged bit for bit."""
    if cnp.PyArray_NDIM(array) == 1:
        return VECTOR
    cdef Py_ssize_t row, column, n = cnp.PyArray_DIM(array, 0)
    if n != cnp.PyArray_DIM(array, 1):
        return ARRAY
    cdef const uint64_t* bits = <const uint64_t*>cnp.PyArray_DATA(array)
    cdef uint64_t difference = 0
    for row in range(n):
        for column in range(row):
            difference |= bits[row * n + column] ^ bits[column * n + row]
    return ARRAY if difference else SYMMETRIC


cdef Py_ssize_t _payload_size(cnp.ndarray array, int code) noexcept:
    cdef Py_ssize_t n = cnp.PyArray_DIM(array, 0)
    if code == VECTOR:
        return 8 * n
    return 4 * n * (n + 1) if code == SYMMETRIC else 9 + 8 * n * cnp.PyArray_DIM(array, 1)


cdef bint _all_finite(const void* numbers, Py_ssize_t count) noexcept:
    # Adding 1 to the exponent carries into the sign bit only for NaN and the infinities.
    cdef const uint64_t* bits = <const uint64_t*>numbers
    cdef uint64_t carries = 0
    cdef Py_ssize_t index
    for index in range(count):
        carries |= (bits[index] & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    return not carries >> 63


cdef inline int _length_width(Py_ssize_t length) noexcept:
    return 1 if length < 1 << 8 else 2 if length < 1 << 16 else 4


cdef int _integer_width(int64_t number) noexcept:
    """The number of bytes after the first."""
    if -32 <= number < 128:
        return 0
    if number > 0:
        return 8 if number >> 32 else _length_width(number)
    return 1 if number >= -128 else 2 if number >= -32768 else 4 if number >> 31 == -1 else 8


cdef Py_ssize_t container_header_size(Py_ssize_t items) noexcept:
    return 1 if items < 16 else 3 if items < 1 << 16 else 5


cdef Py_ssize_t bytes_size(Py_ssize_t length) noexcept:
    return 1 + _length_width(length) + length


cdef Py_ssize_t text_size(object text) noexcept:
    """The size of `text` when packed, or -1 if it is unusual."""
    cdef Py_ssize_t length
    if type(text) is not str or PyUnicode_AsUTF8AndSize(text, &length) == NULL:
        PyErr_Clear()
        return -1
    return 1 + length if length < 32 else bytes_size(length) if length < LONGEST else -1


# Passing a value within one process


cdef object copy_as_received(object value, Py_ssize_t* size, int depth):
    """Return `decode_finite(encode(value))`, and add `len(encode(value))` to `size`."""
    cdef Py_ssize_t index, length
    cdef int overflow
    cdef double number
    if _is_usual_array(value):
        return _copy_array(cnp.PyArray_GETCONTIGUOUS(<cnp.ndarray>value), size)
    if _is_sequence(value) and depth < DEEPEST:
        if not isinstance(value, tuple):
            value = tuple(value)
        length = len(<tuple>value)
        size[0] += container_header_size(length)
        items = PyTuple_New(length)
        for index in range(length):
            item = copy_as_received((<tuple>value)[index], size, depth + 1)
            if item is UNUSUAL:
                return UNUSUAL
            Py_INCREF(item)
            PyTuple_SET_ITEM(items, index, item)
        return items
    if value is None or value is True or value is False:
        size[0] += 1
        return value
    if type(value) is int:
        size[0] += 1 + _integer_width(PyLong_AsLongLongAndOverflow(value, &overflow))
        return UNUSUAL if overflow else value
    if isinstance(value, float):
        number = value
        size[0] += 9
        return number if number - number == 0 else UNUSUAL
    length = text_size(value)
    size[0] += length
    return UNUSUAL if length < 0 else value


cdef object _copy_array(cnp.ndarray array, Py_ssize_t* size):
    cdef Py_ssize_t count = cnp.PyArray_SIZE(array)
    if not _all_finite(cnp.PyArray_DATA(array), count):
        return UNUSUAL
    cdef Py_ssize_t length = _payload_size(array, _array_code(array))
    size[0] += 2 + length if length == 8 or length == 16 else 1 + bytes_size(length)
    cdef cnp.ndarray copy = _read_only_array(cnp.PyArray_NDIM(array), cnp.PyArray_DIMS(array))
    memcpy(cnp.PyArray_DATA(copy), cnp.PyArray_DATA(array), 8 * count)
    return copy


cdef cnp.ndarray _read_only_array(int axes, cnp.npy_intp* shape):
    cdef cnp.ndarray array = cnp.PyArray_SimpleNew(axes, shape, cnp.NPY_DOUBLE)
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


# Encoding


cdef struct Output:
    char* data
    Py_ssize_t length
    Py_ssize_t capacity


cdef object try_encode(object value):
    cdef Output output = Output(NULL, 0, 0)
    try:
        if not _write(&output, value, 0):
            return UNUSUAL
        return PyBytes_FromStringAndSize(output.data, output.length)
    finally:
        PyMem_Free(output.data)


cdef char* _extend(Output* output, Py_ssize_t length) except NULL:
    """Add `length` bytes to the output, and return where they start."""
    cdef Py_ssize_t capacity = output.length + output.length // 2 + length + 256
    cdef void* larger
    if output.length + length > output.capacity:
        larger = PyMem_Realloc(output.data, capacity)
        if larger == NULL:
            raise MemoryError
        output.data = <char*>larger
        output.capacity = capacity
    output.length += length
    return output.data + output.length - length


cdef int _write_tag(Output* output, int tag, uint64_t number=0, int width=0) except -1:
    """Write the byte `tag`, and then `number` in `width` bytes, most significant first."""
    cdef char* place = _extend(output, 1 + width)
    cdef int index
    place[0] = <char>tag
    for index in range(width):
        place[width - index] = <char>(number >> 8 * index)
    return 1


cdef inline int _write_sized(Output* output, int tag, uint64_t number, int width) except -1:
    """Write with the tag for this `width`. The tags for 2, 4 and 8 bytes follow that for 1."""
    return _write_tag(output, tag + (3 if width == 8 else width // 2), number, width)


cdef int _write_container(Output* output, int short_tag, int tag, Py_ssize_t items) except -1:
    if items < 16:
        return _write_tag(output, short_tag | items)
    return _write_sized(output, tag - 1, items, container_header_size(items) - 1)


cdef int _write(Output* output, value, int depth) except -1:
    """Return 0 if the value is unusual."""
    cdef Py_ssize_t length
    cdef const char* characters
    cdef int64_t integer
    cdef int overflow, width
    cdef double number
    cdef uint64_t bits
    if type(value) is int:
        integer = PyLong_AsLongLongAndOverflow(value, &overflow)
        width = _integer_width(integer)
        if overflow:
            return 0
        if width == 0:
            return _write_tag(output, integer)
        return _write_sized(output, 0xCC if integer > 0 else 0xD0, integer, width)
    if _is_usual_array(value):
        return _write_array(output, cnp.PyArray_GETCONTIGUOUS(<cnp.ndarray>value))
    if _is_sequence(value) and depth < DEEPEST:
        _write_container(output, 0x90, 0xDC, len(value))
        for item in value:
            if not _write(output, item, depth + 1):
                return 0
        return 1
    if type(value) is dict and depth < DEEPEST:
        _write_container(output, 0x80, 0xDE, len(<dict>value))
        for key, item in (<dict>value).items():
            if not (_write(output, key, depth + 1) and _write(output, item, depth + 1)):
                return 0
        return 1
    if value is None or value is True or value is False:
        return _write_tag(output, 0xC0 if value is None else 0xC3 if value is True else 0xC2)
    if isinstance(value, float):
        number = value
        memcpy(&bits, &number, 8)
        return _write_tag(output, 0xCB, bits, 8)
    if type(value) is bytes and len(<bytes>value) < LONGEST:
        characters = PyBytes_AS_STRING(value)
        length = len(<bytes>value)
        _write_sized(output, 0xC4, length, _length_width(length))
    elif text_size(value) >= 0:
        characters = PyUnicode_AsUTF8AndSize(value, &length)
        if length < 32:
            _write_tag(output, 0xA0 | length)
        else:
            _write_sized(output, 0xD9, length, _length_width(length))
    else:
        return 0
    memcpy(_extend(output, length), characters, length)
    return 1


cdef int _write_array(Output* output, cnp.ndarray array) except -1:
    cdef int code = _array_code(array)
    cdef Py_ssize_t row, length = _payload_size(array, code), n = cnp.PyArray_DIM(array, 0)
    cdef const double* numbers = <const double*>cnp.PyArray_DATA(array)
    if length == 8 or length == 16:
        _write_tag(output, 0xD7 if length == 8 else 0xD8)
    else:
        _write_sized(output, 0xC7, length, _length_width(length))
    _write_tag(output, code)
    cdef char* place = _extend(output, length)
    cdef int32_t[2] shape
    if code == VECTOR:
        memcpy(place, numbers, length)
    elif code == SYMMETRIC:
        for row in range(n):
            memcpy(place + 4 * row * (row + 1), numbers + row * n, 8 * (row + 1))
    else:
        shape[0] = n
        shape[1] = cnp.PyArray_DIM(array, 1)
        place[0] = 2
        memcpy(place + 1, shape, 8)
        memcpy(place + 9, numbers, length - 9)
    return 1


# Decoding


cdef struct Input:
    const uint8_t* data
    uint64_t left  # bytes
    bint finite  # whether NaN and the infinities are unusual


cdef object try_decode(object data, bint finite):
    if type(data) is not bytes:
        return UNUSUAL
    cdef Input source = Input(<const uint8_t*>PyBytes_AS_STRING(data), len(<bytes>data), finite)
    try:
        value = _read(&source, 0)
    except (TypeError, UnicodeDecodeError):  # a key that cannot be one, or text that is not UTF-8
        return UNUSUAL
    return UNUSUAL if source.left else value


cdef inline const uint8_t* _take(Input* source, uint64_t length) noexcept:
    """Pass over `length` bytes and return where they start, or NULL if there are not so many."""
    if length > source.left:
        return NULL
    source.data += length
    source.left -= length
    return source.data - length


cdef int _width_after(int tag) noexcept:
    """The number of bytes in the number or the length that follows `tag`."""
    if 0xC4 <= tag <= 0xC9:
        return 1 << (tag - 0xC4) % 3
    if 0xCB <= tag <= 0xD3:
        return 1 << tag % 4
    if 0xD9 <= tag <= 0xDB:
        return 1 << (tag - 0xD9)
    return 2 << tag % 2 if 0xDC <= tag <= 0xDF else 0


cdef object _read(Input* source, int depth):
    cdef const uint8_t* place = _take(source, 1)
    if place == NULL or depth > DEEPEST:
        return UNUSUAL
    cdef int index, tag = place[0], width = _width_after(tag)
    cdef uint64_t number = 0
    cdef double real
    place = _take(source, width)
    if place == NULL:
        return UNUSUAL
    for index in range(width):
        number = number << 8 | place[index]

    if tag < 0x80 or tag >= 0xE0:
        return <int8_t>tag
    if tag < 0x90 or 0xDE <= tag:
        return _read_dict(source, number if width else tag & 15, depth)
    if tag < 0xA0 or 0xDC <= tag:
        return _read_tuple(source, number if width else tag & 15, depth)
    if tag < 0xC0 or 0xD9 <= tag or 0xC4 <= tag <= 0xC6:
        number = number if width else tag & 31
        place = _take(source, number)
        if place == NULL:
            return UNUSUAL
        if 0xC4 <= tag <= 0xC6:
            return (<const char*>place)[:number]
        return (<const char*>place)[:number].decode("utf-8")
    if 0xC7 <= tag <= 0xC9 or 0xD7 <= tag:
        return _read_array(source, number if width else 8 << (tag - 0xD7))
    if tag == 0xCB:
        memcpy(&real, &number, 8)
        return UNUSUAL if source.finite and real - real != 0 else real
    if 0xCC <= tag <= 0xCF:
        return number
    if 0xD0 <= tag <= 0xD3:
        return <int64_t>(number << 64 - 8 * width) >> 64 - 8 * width
    return None if tag == 0xC0 else False if tag == 0xC2 else True if tag == 0xC3 else UNUSUAL


cdef object _read_tuple(Input* source, uint64_t length, int depth):
    if length > source.left:
        return UNUSUAL
    cdef uint64_t index
    items = PyTuple_New(length)
    for index in range(length):
        item = _read(source, depth + 1)
        if item is UNUSUAL:
            return UNUSUAL
        Py_INCREF(item)
        PyTuple_SET_ITEM(items, index, item)
    return items


cdef object _read_dict(Input* source, uint64_t length, int depth):
    cdef dict mapping = {}
    cdef uint64_t _
    for _ in range(length):
        key = _read(source, depth + 1)
        item = UNUSUAL if key is UNUSUAL else _read(source, depth + 1)
        if item is UNUSUAL:
            return UNUSUAL
        mapping[key] = item
    return mapping


cdef object _read_array(Input* source, uint64_t length):
    cdef const uint8_t* place = _take(source, 1 + length)
    if place == NULL or length >= LONGEST:
        return UNUSUAL
    cdef int code = place[0]
    cdef cnp.npy_intp[2] shape
    cdef int32_t[2] stated
    cdef Py_ssize_t row, column, n
    place += 1
    if code == VECTOR and length % 8 == 0:
        shape[0] = length // 8
    elif code == SYMMETRIC:
        shape[0] = shape[1] = n = <Py_ssize_t>sqrt(length / 4)
        if <uint64_t>(4 * n * (n + 1)) != length:
            return UNUSUAL
    elif code == ARRAY and length > 9 and place[0] == 2 and length % 8 == 1:
        memcpy(stated, place + 1, 8)
        shape[0] = stated[0]
        shape[1] = stated[1]
        place += 9
        length -= 9
        if stated[0] < 0 or <int64_t>stated[0] * stated[1] != <int64_t>(length // 8):
            return UNUSUAL
    else:
        return UNUSUAL

    cdef cnp.ndarray array = _read_only_array(1 if code == VECTOR else 2, shape)
    cdef uint64_t* bits = <uint64_t*>cnp.PyArray_DATA(array)
    if code == SYMMETRIC:
        for row in range(n):
            memcpy(bits + row * n, place + 4 * row * (row + 1), 8 * (row + 1))
            for column in range(row):
                bits[column * n + row] = bits[row * n + column]
    else:
        memcpy(bits, place, length)
    if source.finite and not _all_finite(bits, cnp.PyArray_SIZE(array)):
        return UNUSUAL
    return array
