"""How well the predicted variances fit each sensor's readings on a log."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation import Vector

_BAND = 1.959964**2  # 95% of the squares of a standard normal variable are below this.


class Coverage:
    """Counts the readings inside their 95% bands, and sums the NIS of each sensor.

    Args:
        names: The sensors, each of which reads one number.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._totals = np.zeros(len(names))
        self._counts = np.zeros(len(names))
        self._inside = 0

    def add(self, sensors: NDArray[np.bool_], squares: Vector) -> None:
        """Add a normalised squared error for each sensor that the mask `sensors` selects."""
        self._totals[sensors] += squares
        self._counts += sensors
        self._inside += int(np.count_nonzero(squares <= _BAND))

    def metrics(self) -> dict[str, Any]:
        """The coverage, and the sensor of highest NIS, or the lowest if the mean is below 1."""
        count = self._counts.sum()
        if not count or not np.isfinite(self._totals).all():
            return {"coverage": None, "worst_sensor": None, "worst_nis": None}
        read = np.flatnonzero(self._counts)
        means = self._totals[read] / self._counts[read]
        worst = means.argmax() if self._totals.sum() >= count else means.argmin()
        return {
            "coverage": float(self._inside / count),
            "worst_sensor": self._names[read[worst]],
            "worst_nis": float(means[worst]),
        }
