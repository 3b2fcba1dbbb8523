"""Feeds of local estimates. On a tree, a parent fuses its children's with its own."""

from typing import Any

from estimation.feeds.feed import Feed, Value
from estimation.fusion import EstimateFusion, FixedFusion
from estimation.gaussian import Estimate, parse_vector
from estimation.linalg import Vector
from estimation.setting import Setting


class _Filtering(Feed[Value]):
    """Runs a filter on the sensor's own readings."""

    cumulative = True

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self._own: Estimate | None = None

    def sense(self, step: int, reading: Vector | None) -> None:
        readings = {} if reading is None else {self.name: reading}
        self._own = self.model.filter(step, self._own, readings)


class Estimates(_Filtering[Estimate]):
    """An estimate and its covariance."""

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        self._fusion = EstimateFusion(self.model.plant)

    def accept(self, step: int, source: str, value: Estimate) -> None:
        self._fusion.add(step, source, value)

    def report(self, step: int) -> object:
        assert self._own is not None
        if not self.setting.children(self.name):
            return self._own.message()
        self._fusion.add(step, self.name, self._own)
        return self._fusion.close(step).message()

    @classmethod
    def unpack(cls, setting: Setting, sender: str, content: Any) -> list[tuple[int, str, Estimate]]:
        return [(0, sender, Estimate.parse(content, setting.model.plant.states))]


class FixedEstimates(_Filtering[Vector]):
    """An estimate without its covariance. The receiver computes the covariance for no loss."""

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        sources = {child: setting.below(child) for child in setting.children(name)}
        self._fusion = FixedFusion(self.model, {name: [name], **sources})

    def accept(self, step: int, source: str, value: Vector) -> None:
        self._fusion.add(step, source, value)

    def report(self, step: int) -> Vector:
        assert self._own is not None
        if not self.setting.children(self.name):
            return self._own.x
        self._fusion.add(step, self.name, self._own.x)
        return self._fusion.close(step).x

    @classmethod
    def unpack(cls, setting: Setting, sender: str, content: Any) -> list[tuple[int, str, Vector]]:
        return [(0, sender, parse_vector(content, setting.model.plant.states))]
