"""All that an estimator may know before a run. The truth and the seed are not in it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from estimation.graph import Graph
from estimation.model import Model

Design = TypeVar("Design")

BASE = "base"  # the base station's id

# On a busy host a packet can be later than its link allows. Buffers that are sized for the links
# keep this many steps more, so that overload does not pass for loss.
SPARE_STEPS = 16


@dataclass(frozen=True, kw_only=True)
class Setting:
    """The model, the network and the timetable."""

    model: Model
    graph: Graph
    rounds: int = 1
    steps: int = 0  # 0 if the run has no set end
    period: float = 1.0  # in seconds
    link_delay: int = 0  # the most steps by which a packet between sensors can be late
    uplink_delay: int = 0  # the same on the way to the base station
    _designs: dict[object, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def once(self, design: Callable[["Setting"], Design]) -> Design:
        """`design(self)`, computed once however many nodes ask."""
        if design not in self._designs:
            self._designs[design] = design(self)
        result: Design = self._designs[design]
        return result
