"""Matrices that a scenario gives by a file's name: FILE, or FILE:VARIABLE for .mat and .npz."""

import io
import re
import zipfile
from typing import Any

import numpy as np

from estimation import Matrix
from netem.errors import InputError, suggest
from netem.files import MEGABYTE
from netem.matrices import read_matrix

MOST_ENTRIES = 20_000_000  # of one matrix

_NAMED = re.compile(r"(.+\.(?:mat|npz))(?::(\w+))?", re.IGNORECASE)


def split_reference(reference: str) -> tuple[str, str | None]:
    """Return the file, and the variable if one is named."""
    match = _NAMED.fullmatch(reference)
    return (match[1], match[2]) if match else (reference, None)


def holds_variables(file: str) -> bool:
    return _NAMED.fullmatch(file) is not None


def read_named(
    data: bytes, file: str, variable: str, square: bool, notes: list[str] | None = None
) -> Matrix:
    """Read a matrix, or from a binary file a list of matrices whose first index is the step.

    Args:
        data: The contents of the file.
        file: Its name, whose ending shows whether it holds variables.
        variable: The variable to take from a .mat or .npz file.
        square: Whether the matrix must be square.
        notes: Receives a sentence if a text file has more in it than the matrix.
    """
    if not holds_variables(file):
        stack = _npy_stack(data)
        if stack is not None:
            return dense(file, stack)
        parsed = read_matrix(data, square)
        if notes is not None and parsed.note and f"{file}: {parsed.note}" not in notes:
            notes.append(f"{file}: {parsed.note}")
        return parsed.values
    found = variables(data)
    if variable not in found:
        raise InputError(f'there is no matrix "{variable}". {suggest(variable, found)}')
    array = dense(variable, found[variable])
    if square and array.ndim == 3 and array.shape[0] == array.shape[1] != array.shape[2]:
        return np.moveaxis(array, 2, 0)  # Only the last index can be the step, as in MATLAB.
    return array


def variables(data: bytes) -> dict[str, Any]:
    """Return what a .mat or .npz file holds. Sparse matrices are left sparse."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this is MATLAB's HDF5 format. Save it with: save(FILE, '-v7')")
    try:
        return _npz(data) if data.startswith(b"PK") else _mat(data)
    except InputError:
        raise
    except Exception:  # Neither reader says what it may raise.
        raise InputError(
            "this is no .mat or .npz of numbers, or is damaged. Save it again."
        ) from None


def dense(name: str, value: Any) -> Matrix:
    """Convert a sparse matrix, or one of any real type, to a dense matrix of doubles."""
    _check_size(name, value.shape)
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "biuf":
        raise InputError(f'"{name}" is not a matrix of real numbers. Save it as one.')
    return array.astype(float)


def _check_size(name: str, shape: tuple[int, ...]) -> None:
    if np.prod(shape, dtype=float) > MOST_ENTRIES:
        size = "x".join(map(str, shape))
        raise InputError(f'"{name}" is {size}, over the limit of {MOST_ENTRIES:,} entries.')


def _npy_stack(data: bytes) -> Any:
    """The array in a .npy file, if it has three dimensions. Otherwise None."""
    if not data.startswith(b"\x93NUMPY"):
        return None
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception:  # `read_matrix` says what is wrong with it.
        return None
    return array if array.ndim == 3 else None


def _npz(data: bytes) -> dict[str, Any]:
    entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(entry.file_size for entry in entries) > 500 * MEGABYTE:
        raise InputError("it expands to over the limit of 500 MB. Save the matrices alone.")
    found = dict(np.load(io.BytesIO(data), allow_pickle=False))
    if {"format", "shape", "data"} <= found.keys():  # one sparse matrix, from SciPy
        from scipy.sparse import load_npz

        return dict.fromkeys("ABCDGQR", load_npz(io.BytesIO(data)))
    return found


def _mat(data: bytes) -> dict[str, Any]:
    from scipy.io.matlab import loadmat, matfile_version, varmats_from_mat, whosmat

    file: Any = io.BytesIO(data)
    is_version_4 = matfile_version(file)[0] == 0
    parts: list[Any] = [file] if is_version_4 else [part for _, part in varmats_from_mat(file)]
    found: dict[str, Any] = {}
    for part in parts:
        try:
            listing = whosmat(part)
        except TypeError:  # An object, such as a string or a table, has no shape.
            continue
        for name, shape, kind in listing:
            if kind != "sparse" and not name.startswith("__"):
                _check_size(name, shape)
        names = [name for name, _, kind in listing if kind != "function" and name[:2] != "__"]
        loaded = loadmat(part, variable_names=names)
        found |= {name: loaded[name] for name in names}
    if parts and not found:
        raise InputError(
            "it holds only MATLAB objects, which cannot be read. Save plain matrices, such as "
            "those from [A, B, C, D] = ssdata(sys)."
        )
    # The fields of a struct, such as sys.A, count as variables too.
    for value in list(found.values()):
        if value.dtype.names and value.size == 1:
            found = {field: value[field].item() for field in value.dtype.names} | found
    return found
