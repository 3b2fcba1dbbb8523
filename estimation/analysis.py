"""Properties of a model that can be found without running it."""

from typing import NamedTuple

import numpy as np

from estimation.errors import ModelError
from estimation.gaussian import Estimate
from estimation.linalg import Matrix, is_definite
from estimation.model import Model
from estimation.setting import Setting
from estimation.traits import Trait

_NEGLIGIBLE = 1e-10  # a singular value, relative to the largest possible
_UNIT_CIRCLE = 1 - 1e-6  # a repeated eigenvalue is only computed to about √eps
_LONGEST_TRIAL = 2000  # steps


class Mode(NamedTuple):
    """An eigenvalue of A, and the states that carry most of its eigenvector."""

    eigenvalue: complex
    states: tuple[int, ...]


def undetectable_modes(model: Model) -> list[Mode]:
    """Return the modes that do not decay and that no sensor observes."""
    A = model.plant.A
    unobservable = unobservable_subspace(A, model.C)
    values, vectors = np.linalg.eig(unobservable @ A @ unobservable.T)
    magnitudes = np.abs(vectors.T @ unobservable)
    modes = [
        Mode(
            eigenvalue=complex(np.round(value, 6)),
            states=tuple(np.flatnonzero(magnitude > magnitude.max() / 2).tolist()),
        )
        for value, magnitude in zip(values, magnitudes, strict=True)
        if abs(value) >= _UNIT_CIRCLE and value.imag >= 0
    ]
    return list(dict.fromkeys(modes))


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
    if is_definite(plant.Q) or Trait.NONLINEAR in model.traits:
        return
    # With a singular Q, P may or may not become singular, depending on A and on the sensors.
    # The central filter has the smallest covariance of all, so running it decides the question.
    readings = {name: np.zeros(sensor.outputs) for name, sensor in model.sensors.items()}
    estimate = Estimate(np.zeros(plant.states), plant.P0)
    for step in range(1, min(setting.steps or _LONGEST_TRIAL, _LONGEST_TRIAL)):
        previous = estimate
        estimate = model.filter(step, previous, readings)
        if not is_definite(estimate.P) or estimate.P.diagonal().min() < 1e-250:
            raise ModelError(
                f"it sends the inverse of its covariance, which is singular by step {step} because "
                "Q leaves part of the state without noise. Give a positive definite Q, "
                'or use "local" or the base station\'s "kalman".'
            )
        if np.allclose(estimate.P, previous.P, rtol=1e-9, atol=0):
            return
