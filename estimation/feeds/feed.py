"""The interface of a feed: the part of a base-station estimator that runs on the sensors."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from estimation.linalg import Vector
from estimation.setting import Setting

Value = TypeVar("Value")


class Feed(ABC, Generic[Value]):
    """One sensor's part in a feed. Each step calls `sense`, then `report`.

    On a tree, `hear` gives it what its children reported, early or late.
    """

    acknowledged: ClassVar[bool] = False  # whether the base station answers, on a downlink
    cumulative: ClassVar[bool] = False  # whether one report makes up for all the earlier ones

    def __init__(self, setting: Setting, name: str) -> None:
        self.setting = setting
        self.name = name
        self.model = setting.model

    @abstractmethod
    def sense(self, step: int, reading: Vector | None) -> None: ...

    def accept(self, step: int, source: str, value: Value) -> None:
        """Take in one value that `unpack` found in a child's report."""

    def acknowledge(self, step: int) -> None:
        """Note that the base station has received the report of `step`."""

    @abstractmethod
    def report(self, step: int) -> object | None:
        """What to send towards the base station in this step, if anything."""

    @classmethod
    @abstractmethod
    def unpack(cls, setting: Setting, sender: str, content: Any) -> list[tuple[int, str, Value]]:
        """A report's (age in steps, source, value) triples. ValueError if it is malformed."""


class Nothing(Feed[None]):
    """For an estimator that uses the model alone."""

    def sense(self, step: int, reading: Vector | None) -> None:
        pass

    def report(self, step: int) -> None:
        return None

    @classmethod
    def unpack(cls, setting: Setting, sender: str, content: Any) -> list[tuple[int, str, None]]:
        return []


def parse_age(age: object) -> int:
    if type(age) is not int or age < 0:
        raise ValueError("not an age")
    return age
