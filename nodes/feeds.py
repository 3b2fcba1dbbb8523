"""What a sensor sends to the base station. Each base estimator names the feed that it needs."""

import numpy as np

from estimation import Setting, Vector
from nodes.algorithms.local import Local


class Feed:
    """The sensor's end of a feed."""

    def __init__(self, setting: Setting, name: str) -> None:
        self.setting, self.name = setting, name

    def report(self, step: int, reading: Vector | None) -> object | None:
        """What to send in this step, if anything."""
        raise NotImplementedError


class Readings(Feed):
    """The reading itself."""

    def report(self, step: int, reading: Vector | None) -> object | None:
        if reading is None or (present := np.isfinite(reading)).all():
            return reading
        # NaN is never sent, so a reading with parts missing says which parts it has.
        return present.tolist(), reading[present]


class Estimates(Feed):
    """The estimate and covariance of a filter on the sensor's own readings."""

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self._filter = Local(setting, name)

    def report(self, step: int, reading: Vector | None) -> object | None:
        self._filter.sense(step, reading)
        return self._filter.estimate()


FEEDS: dict[str, type[Feed]] = {"readings": Readings, "estimates": Estimates}
