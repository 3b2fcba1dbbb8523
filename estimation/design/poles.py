"""Placing an observer's poles."""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from estimation.analysis import unobservable_subspace
from estimation.errors import ModelError
from estimation.linalg import Matrix


def place(A: Matrix, C: Matrix, poles: NDArray[np.complex128]) -> Matrix:
    """Return K such that (I − K C) A has these eigenvalues. A single pole is used for all modes.

    Unobservable modes, and those of A at zero, stay where they are and take no pole.
    """
    unobservable = unobservable_subspace(A, C @ A)
    observable = null_space(unobservable) if len(unobservable) else np.eye(len(A))
    size = observable.shape[1]
    poles = poles.repeat(size) if len(poles) == 1 else poles
    if len(poles) != size or not size:
        raise ModelError(f"{size} of the plant's modes can be moved, so give {size} poles.")
    if not np.allclose(np.sort_complex(poles), np.sort_complex(poles.conj())):
        raise ModelError("complex poles come in conjugate pairs. Add the other of each.")
    F = observable.T @ A @ observable
    H = C @ A @ observable
    # Redundant sensors are merged, since the methods below need independent rows.
    mix, values, _ = np.linalg.svd(H, full_matrices=False)
    mix = (mix / np.where(values > 0, values, 1))[:, values > 1e-10 * values[0]]
    rows = mix.T @ H
    gain = _ackermann(F, rows, poles) if len(rows) == 1 else _robust(F, rows, poles)
    wanted = np.poly(poles)
    if not np.allclose(np.poly(F - gain @ rows), wanted, atol=1e-6 * np.abs(wanted).max()):
        raise ModelError("these poles cannot be placed accurately. Move them nearer the plant's.")
    return np.asarray(observable @ gain @ mix.T)


def _ackermann(F: Matrix, h: Matrix, poles: NDArray[np.complex128]) -> Matrix:
    """For one output, where the gain is unique and poles may repeat."""
    powers = [np.linalg.matrix_power(F, k) for k in range(len(F) + 1)]
    polynomial = np.tensordot(np.poly(poles).real[::-1], powers, 1)
    observability = np.vstack([h @ power for power in powers[:-1]])
    return np.asarray(polynomial @ np.linalg.pinv(observability)[:, -1:])


def _robust(F: Matrix, rows: Matrix, poles: NDArray[np.complex128]) -> Matrix:
    from scipy.signal import place_poles

    try:
        with warnings.catch_warnings():
            # It warns if the gain might be more robust still. The poles are checked afterwards.
            warnings.simplefilter("ignore")
            return np.asarray(place_poles(F.T, rows.T, np.real_if_close(poles)).gain_matrix.T)
    except ValueError:
        raise ModelError(
            f"with {len(rows)} independent readings a pole can be repeated at most that often. "
            "Spread the poles a little."
        ) from None
