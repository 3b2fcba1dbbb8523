"""Properties of a model that can be found without running it."""

from typing import NamedTuple

import numpy as np

from estimation.errors import ModelError
from estimation.factored import carried_root, has_settled, singular_values
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, Vector, is_definite
from estimation.model import Model
from estimation.setting import Setting
from estimation.traits import Trait

_NEGLIGIBLE = 1e-10  # a singular value, relative to the largest possible
_UNIT_CIRCLE = 1 - 1e-6  # a repeated eigenvalue is only computed to about √eps
_STRAY = 1e-14  # an entry of A or C, relative to its row, that is only round-off, as sin(π) is
_LEAST_ROOT = 1e-10  # the singular value of a root of P, scaled, below which P counts as singular
_LONGEST_TRIAL = 2000  # steps


class Mode(NamedTuple):
    """An eigenvalue of A, and the states that carry most of its eigenvector."""

    eigenvalue: complex
    states: tuple[int, ...]


def undetectable_modes(model: Model) -> list[Mode]:
    """Return the modes that do not decay and that no sensor observes."""
    noise = np.sqrt(model.plant.Q.diagonal())
    A = _without_strays(model.plant.A, noise)
    H = _without_strays(model.C, noise) / np.sqrt(model.R.diagonal())[:, None]
    values, vectors = unobservable_modes(A, H)
    magnitudes = np.abs(vectors)
    modes = [
        Mode(
            eigenvalue=complex(np.round(value, 6)),
            states=tuple(np.flatnonzero(magnitude > magnitude.max() / 2).tolist()),
        )
        for value, magnitude in zip(values, magnitudes, strict=True)
        if abs(value) >= _UNIT_CIRCLE and value.imag >= 0
    ]
    return list(dict.fromkeys(modes))


def unobservable_modes(A: Matrix, H: Matrix) -> tuple[Vector, Matrix]:
    """Return the eigenvalues of A that H does not observe, and their eigenvectors as rows.

    The result does not depend on the states' units. The rows of H should be in units of noise.
    """
    weights = sensitivities(A, H)
    seen = weights > 0
    weights[~seen] = 1.0
    scaled = A * weights[:, None] / weights
    basis = np.eye(len(A))[~seen]
    if seen.any():
        hidden = unobservable_subspace(scaled[np.ix_(seen, seen)], (H / weights)[:, seen])
        basis = np.vstack([hidden @ np.eye(len(A))[seen], basis])
    values, vectors = np.linalg.eig(basis @ scaled @ basis.T)
    return values, vectors.T @ basis / weights


def sensitivities(A: Matrix, H: Matrix) -> Vector:
    """Return how much a unit of each state moves a reading H x, by its strongest path through A."""
    couplings = np.abs(A)
    weights: Vector = np.abs(H).max(axis=0)
    # Dividing by the growth in a step keeps a path that goes round a loop from gaining strength.
    couplings = couplings / max(spectral_radius(couplings), 1.0)
    for _ in range(len(A)):
        indirect = (weights[:, None] * couplings).max(axis=0)
        if (indirect <= weights).all():
            break
        weights = np.maximum(weights, indirect)
    return weights


def _without_strays(M: Matrix, noise: Vector) -> Matrix:
    """Zero the entries that are round-off, with each state measured against its process noise."""
    effects = np.abs(M) * noise
    stray = (noise > 0) & (effects < _STRAY * effects.max(axis=1, keepdims=True))
    return np.where(stray, 0.0, M)


def unobservable_subspace(A: Matrix, C: Matrix) -> Matrix:
    """Return orthonormal rows that span the null space of [C; C A; C A²; …].

    The powers of A are never formed.
    """
    basis = np.eye(len(A))
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    rows = C / np.where(lengths > 0, lengths, 1)
    scaled = A / (np.abs(A).max() or 1)
    while len(rows) and len(basis):
        _, values, directions = np.linalg.svd(rows @ basis.T)
        rank = np.count_nonzero(values > _NEGLIGIBLE)
        rows = directions[:rank] @ basis @ scaled
        basis = directions[rank:] @ basis
    return basis


def spectral_radius(A: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def require_invertible_priors(setting: Setting) -> None:
    """Refuse a model on which an estimator that sends P⁻¹ would meet a singular P."""
    model = setting.model
    plant = model.plant
    if not is_definite(plant.P0):
        raise ModelError(
            "it sends the inverse of its covariance, and P0 is singular. "
            'Give a positive definite P0, or use "local" or the base station\'s "kalman".'
        )
    if (is_definite(plant.Q) and not plant.noise_varies) or Trait.NONLINEAR in model.traits:
        return
    # With a singular Q, P may or may not become singular, depending on A and on the sensors.
    # The central filter has the smallest covariance of all, so running it decides the question.
    readings = {name: np.zeros(sensor.outputs) for name, sensor in model.sensors.items()}
    estimate = Estimate(np.zeros(plant.states), plant.P0)
    for step in range(1, min(setting.steps or _LONGEST_TRIAL, _LONGEST_TRIAL)):
        previous = estimate
        estimate = model.filter(step, previous, readings)
        if _is_singular(estimate.P) or estimate.P.diagonal().min() < 1e-250:
            raise ModelError(
                f"it sends the inverse of its covariance, which is singular by step {step} because "
                "Q leaves part of the state without noise. Give a positive definite Q, "
                'or use "local" or the base station\'s "kalman".'
            )
        if Trait.VARYING not in model.traits and has_settled(estimate.P, previous.P, 1e-9):
            return


def _is_singular(P: Matrix) -> bool:
    L = carried_root(P)
    if L is None:
        return not is_definite(P)
    return bool(np.count_nonzero(singular_values(L) > _LEAST_ROOT) < len(P))
