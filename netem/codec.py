"""Plain data and numpy arrays to msgpack and back. Nothing is ever pickled.

The `plain_` functions define the format. The compiled kernel does the same for the usual values,
and returns NotImplemented for the others and for malformed data.
"""

import math
import struct
from functools import lru_cache, partial
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from netem.compiled import load_compiled

_kernel = load_compiled("netem._codec")

# msgpack extension types. Every number in them is a little-endian double.
_VECTOR = 1  # the numbers
_SYMMETRIC = 2  # the lower triangle, row by row
_ARRAY = 3  # a byte for the number of axes, a uint32 for the length of each, then the numbers

_DOUBLE = np.dtype("<f8")
_extension = partial(tuple.__new__, msgpack.ExtType)  # without checks that cost more than packing


def encode(value: object) -> bytes:
    """Pack None, booleans, numbers, text, bytes, arrays, and lists, tuples and dicts of them.

    A dict's keys may be any of these that Python allows as keys. Arrays travel as doubles.
    A matrix that is exactly symmetric travels as one triangle.
    """
    data = _kernel.encode(value) if _kernel else NotImplemented
    return plain_encode(value) if data is NotImplemented else data


def decode(data: bytes) -> Any:
    """Unpack `data`. Sequences become tuples, and arrays are read-only.

    Raises:
        ValueError: The data is malformed.
    """
    value = _kernel.decode(data, False) if _kernel else NotImplemented
    return plain_decode(data) if value is NotImplemented else value


def decode_finite(data: bytes) -> Any:
    """Unpack as `decode` does, but also raise ValueError for any NaN or infinity."""
    value = _kernel.decode(data, True) if _kernel else NotImplemented
    return plain_decode_finite(data) if value is NotImplemented else value


def plain_encode(value: object) -> bytes:
    return msgpack.Packer(default=_pack_numpy, buf_size=4096).pack(value)  # type: ignore[call-arg]


def plain_decode(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, ext_hook=_unpack_array, use_list=False, strict_map_key=False)
    except TypeError:
        raise ValueError("not a key") from None


def plain_decode_finite(data: bytes) -> Any:
    try:
        value = msgpack.unpackb(
            data,
            ext_hook=_unpack_finite_array,
            list_hook=_finite_items,
            object_hook=_finite_values,
            use_list=False,
            strict_map_key=False,
        )
    except TypeError:
        raise ValueError("not a key") from None
    return _finite_number(value)


def _pack_numpy(value: object) -> object:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"a {type(value).__name__} cannot be sent. Send numbers and real arrays.")
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise TypeError("a masked array would lose its mask. Send its data and its mask apart.")
    array = np.asarray(value, _DOUBLE)
    data = array.tobytes()
    shape = array.shape
    if len(shape) == 1:
        return _extension((_VECTOR, data))
    if len(shape) == 2 and shape[0] == shape[1] and data == array.tobytes("F"):
        in_matrix, _ = _triangle(shape[0])
        return _extension((_SYMMETRIC, array.take(in_matrix).tobytes()))
    header = struct.pack(f"<B{len(shape)}I", len(shape), *shape)
    return _extension((_ARRAY, header + data))


def _unpack_array(code: int, data: bytes) -> NDArray[np.float64]:
    if code == _VECTOR:
        return np.frombuffer(data, _DOUBLE)
    if code == _SYMMETRIC:
        numbers = np.frombuffer(data, _DOUBLE)
        size = math.isqrt(2 * len(numbers))
        if size * (size + 1) != 2 * len(numbers):
            raise ValueError("not a triangle")
        _, in_triangle = _triangle(size)
        matrix: NDArray[np.float64] = numbers.take(in_triangle)
        matrix.setflags(write=False)
        return matrix
    if code == _ARRAY and data and len(data) > 4 * data[0]:
        shape = struct.unpack_from(f"<{data[0]}I", data, 1)
        return np.frombuffer(data[1 + 4 * len(shape) :], _DOUBLE).reshape(shape)
    raise ValueError("not an array")


@lru_cache(maxsize=32)
def _triangle(size: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where the triangle's entries are in the matrix, and the matrix's in the triangle."""
    rows, columns = np.tril_indices(size)
    places = np.empty((size, size), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * size + columns, places


def _unpack_finite_array(code: int, data: bytes) -> NDArray[np.float64]:
    array = _unpack_array(code, data)
    # The last byte of NaN or an infinity is 7F or FF, so most arrays need no closer look.
    last = data[::-8]
    if (0x7F in last or 0xFF in last) and not np.isfinite(array).all():
        raise ValueError("not finite")
    return array


def _finite_number(value: Any) -> Any:
    if type(value) is float and not math.isfinite(value):
        raise ValueError("not finite")
    return value


def _finite_items(items: Any) -> Any:
    for item in items:
        if type(item) is float:
            _finite_number(item)
    return items


def _finite_values(mapping: Any) -> Any:
    _finite_items(mapping.values())
    return mapping
