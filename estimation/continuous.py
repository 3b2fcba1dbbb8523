"""Continuous-time plants, and their exact samples."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from estimation.linalg import Matrix, symmetric


class Dynamics(NamedTuple):
    """dx/dt = A x + B u + w, where w is white with spectral density W."""

    A: Matrix
    B: Matrix
    W: Matrix
    period: float

    def sampled(self) -> tuple[Matrix, Matrix, Matrix]:
        """A, B and Q over one period, with u held through it."""
        n = len(self.A)
        # Van Loan's matrix holds exp(−A t), which overflows on a stiff plant. So it is taken over
        # a short time, which is then doubled up to the period.
        halvings = max(0, math.ceil(math.log2(np.linalg.norm(self.A, 1) * self.period + 1e-300)))
        time = self.period / 2**halvings
        scale = np.abs(self.W).max() or 1.0
        van_loan = expm(time * np.block([[-self.A, self.W / scale], [np.zeros((n, n)), self.A.T]]))
        A, integral = flow(self.A, time)
        Q = A @ van_loan[:n, n:] * scale
        for _ in range(halvings):
            integral = integral + A @ integral
            Q = Q + A @ Q @ A.T
            A = A @ A
        return A, integral @ self.B, symmetric(Q)


def flow(M: Matrix, time: float) -> tuple[Matrix, Matrix]:
    """exp(M t), and its integral from 0 to t. M may be singular."""
    n = len(M)
    both = expm(time * np.block([[M, np.eye(n)], [np.zeros((n, 2 * n))]]))
    return both[:n, :n], both[:n, n:]
