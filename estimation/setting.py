"""All that an estimator may know before a run. The truth and the seed are not in it."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from estimation.chain import Chain
from estimation.consensus import Weights, weight_matrix
from estimation.gaussian import Estimate
from estimation.graph import Graph, Tree
from estimation.linalg import Matrix
from estimation.model import Model
from estimation.traits import NOTHING, Trait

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
    uplink_delay: int = 0  # the same for a reading on its whole way to the base station
    tree: Tree | None = None  # None if every sensor has its own uplink
    uplink: Callable[[str], Chain] = lambda name: Chain.gilbert(0)  # a sensor's, as a chain
    perfect_links: bool = False  # whether every packet between sensors arrives within its slot
    rule: Any = "metropolis"  # for consensus weights: a name, or a matrix
    gaps: bool = False  # whether readings may be missing at steps that are not known in advance
    first_step: int = 0  # of this process. The plant's x0 and P0 are for that step.
    _original: "Setting | None" = field(default=None, init=False, repr=False, compare=False)
    _designs: dict[object, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def traits(self) -> Trait:
        several = Trait.SEVERAL if len(self.model.sensors) > 1 else NOTHING
        routed = Trait.TREE if self.tree and self.tree.height else NOTHING
        return self.model.traits | several | routed | (Trait.GAPS if self.gaps else NOTHING)

    def once(self, design: Callable[..., Design], *arguments: Hashable) -> Design:
        """`design(self, *arguments)`, computed once however many nodes ask."""
        if self._original:
            return self._original.once(design, *arguments)
        if (key := (design, *arguments)) not in self._designs:
            self._designs[key] = design(self, *arguments)
        result: Design = self._designs[key]
        return result

    def rejoining(self, step: int, prior: Estimate) -> "Setting":
        """For an estimator that starts at `step`, knowing only `prior`. Designs are shared."""
        model = copy.copy(self.model)
        model.plant = copy.copy(model.plant)
        model.plant.x0, model.plant.P0 = prior
        setting = replace(self, model=model, first_step=step)
        object.__setattr__(setting, "_original", self)
        return setting

    def weight_matrix(self, rule: str | None = None) -> Matrix:
        """W[i, j] is the consensus weight that sensor i gives to j: by default, the scenario's."""
        return self.once(_weight_matrix, rule)

    def weights(self, name: str, rule: str | None = None) -> Weights:
        """A sensor's row of that matrix."""
        rank = self.model.rank
        row = self.weight_matrix(rule)[rank[name]]
        return Weights({other: float(row[rank[other]]) for other in self.graph.senders[name]})

    def children(self, name: str) -> list[str]:
        """Those who report to a sensor, or to the base station."""
        if self.tree is None:
            return list(self.model.sensors) if name == BASE else []
        return [self.tree.root] if name == BASE else self.tree.children[name]

    def below(self, name: str) -> list[str]:
        """The sensors whose readings a sensor's reports are made of."""
        return self.tree.below(name) if self.tree else [name]


def _weight_matrix(setting: Setting, rule: str | None) -> Matrix:
    return weight_matrix(setting.graph, setting.rule if rule is None else rule)
