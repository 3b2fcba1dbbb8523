"""What runs on a sensor."""

from nodes.algorithm import Algorithm

__all__ = ["Algorithm"]
