"""What runs at the base station."""

from basestation.estimator import Estimator

__all__ = ["Estimator"]
