"""Placing an observer's poles."""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from estimation.analysis import spectral_radius, unobservable_subspace
from estimation.errors import ModelError
from estimation.linalg import Matrix, Vector, solve

_NEGLIGIBLE = 1e-10  # a singular value, relative to the largest
_POLE_TOLERANCE = 1e-3  # in the z-plane
_NEAR = 0.05  # Poles this close together are as sensitive as a repeated one.


def place(A: Matrix, C: Matrix, poles: NDArray[np.complex128]) -> Matrix:
    """Find K such that (I − K C) A has the given eigenvalues, whatever the states' units are.

    Unobservable modes, and those of A at zero, stay where they are and take no pole.

    Args:
        A: The state matrix, shape (n, n).
        C: The measurement matrix, shape (p, n). Redundant rows are merged by least squares.
        poles: One for each mode that can be moved, or one for all, inside the unit circle.

    Returns:
        K, of shape (n, p).

    Raises:
        ModelError: If the poles do not suit the plant, or the gain would miss them.
    """
    scales = _visibility(A, C @ A)
    seen = np.flatnonzero(scales)
    if not len(seen):
        raise ModelError("the sensors see none of the plant's modes, so no pole can be placed.")
    scales = scales[seen]
    # In the states z = scales x, the problem is the same for every choice of units.
    F = scales[:, None] * A[np.ix_(seen, seen)] / scales
    H = (C @ A)[:, seen] / scales
    K = np.zeros(C.T.shape)
    K[seen] = _gain(F, H, poles) / scales[:, None]
    return K


def _visibility(A: Matrix, H: Matrix) -> Vector:
    """How far one unit of each state can move the outputs H x within n steps."""
    # With absolute values nothing cancels, so round-off cannot pass for a weak coupling.
    growth = np.abs(A) / (spectral_radius(np.abs(A)) or 1)
    effect = np.linalg.norm(H, axis=0)
    total = effect
    for _ in range(len(A) - 1):
        effect = effect @ growth
        total = total + effect
    return np.asarray(total)


def _gain(A: Matrix, H: Matrix, poles: NDArray[np.complex128]) -> Matrix:
    """Return K such that the observable modes of A − K H are the poles."""
    unobservable = unobservable_subspace(A, H)
    observable = _fixed_basis(null_space(unobservable)) if len(unobservable) else np.eye(len(A))
    size = observable.shape[1]
    poles = poles.repeat(size) if len(poles) == 1 else poles
    if len(poles) != size:
        raise ModelError(f"{size} of the plant's modes can be moved, so give {size} poles.")
    if not np.allclose(np.sort_complex(poles), np.sort_complex(poles.conj())):
        raise ModelError("complex poles come in conjugate pairs. Add the other of each.")
    F = observable.T @ A @ observable
    H = H @ observable
    # Redundant sensors are merged, since the methods below need independent rows.
    _, values, directions = np.linalg.svd(H, full_matrices=False)
    rows = _fixed_basis(directions[values > _NEGLIGIBLE * values[0]].T).T
    gain = _ackermann(F, rows, poles) if len(rows) == 1 else _robust(F, rows, poles)
    gain = gain @ np.linalg.pinv(H @ rows.T)
    if not _has_poles(F - gain @ H, poles):
        raise ModelError(
            "these poles cannot be placed accurately. Move them nearer the plant's, spread them, "
            "or add a sensor."
        )
    return np.asarray(observable @ gain)


def _fixed_basis(columns: Matrix) -> Matrix:
    """An orthonormal basis that depends only on the span of the orthonormal `columns`.

    With several outputs the gain is not unique, and the one that is found depends on the basis.
    """
    projector = columns @ columns.T
    basis = []
    for _ in range(columns.shape[1]):
        lengths = projector.diagonal()
        pivot = np.argmax(lengths > lengths.max() / np.pi)  # No ordinary matrix ties at this ratio.
        basis.append(projector[pivot] / np.sqrt(lengths[pivot]))
        projector = projector - np.outer(basis[-1], basis[-1])
    return np.column_stack(basis)


def _has_poles(closed_loop: Matrix, poles: NDArray[np.complex128]) -> bool:
    from scipy.optimize import linear_sum_assignment

    if not np.isfinite(closed_loop).all():
        return False
    found = np.linalg.eigvals(closed_loop)
    wanted = np.poly(poles)
    if not np.allclose(np.poly(found), wanted, atol=1e-6 * np.abs(wanted).max()):
        return False
    distances = np.abs(poles[:, None] - found)
    misses = distances[linear_sum_assignment(distances)]
    # An error e splits a pole that is repeated m times by about the m-th root of e.
    repeats = (np.abs(poles[:, None] - poles) < _NEAR).sum(axis=1)
    allowed = np.maximum(_POLE_TOLERANCE, _NEGLIGIBLE ** (1 / repeats))
    return bool((misses <= np.minimum(allowed, (1 - np.abs(poles)) / 2)).all())


def _ackermann(F: Matrix, h: Matrix, poles: NDArray[np.complex128]) -> Matrix:
    """For one output, where the gain is unique and poles may repeat."""
    eye = np.eye(len(F))
    # A shift leaves the gain unchanged, and keeps the rows apart when F is near the identity.
    shifted = F - eye * np.trace(F) / len(F)
    observability = np.vstack([h @ np.linalg.matrix_power(shifted, k) for k in range(len(F))])
    gain = solve(observability, eye[:, -1:]).astype(complex)
    for pole in poles:
        gain = F @ gain - pole * gain
    return np.asarray(gain.real)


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
