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
# keep this many steps more, so that overload is not mistaken for loss.
SPARE_STEPS = 16


@dataclass(frozen=True, kw_only=True)
class Setting:
    """The model, the network and the timing of a run. Every estimator is built from one.

    Args:
        model: The plant and its N sensors.
        graph: The links between the sensors.
        rounds: The number of slots in a step. A sensor can send once in each slot.
        steps: The length of the run in steps, or 0 if it has no set end.
        period: The length of a step, in seconds.
        link_delay: The most steps by which a packet between sensors can be late.
        uplink_delay: The most steps by which a reading can be late, over its whole route to the
            base station.
        tree: The routes to the base station, or None if every sensor has its own uplink.
        uplink: A function from a sensor's id to the Markov chain of its uplink's delay and loss.
        perfect_links: Whether every packet between sensors arrives within its slot.
        rule: The consensus weights: "metropolis", "max-degree", or a matrix of shape (N, N).
        gaps: Whether readings may be missing at steps that are not known in advance.
        first_step: The step at which the estimator starts, which is later than 0 after a restart.
            The plant's x0 and P0 are for that step.
    """

    model: Model
    graph: Graph
    rounds: int = 1
    steps: int = 0
    period: float = 1.0
    link_delay: int = 0
    uplink_delay: int = 0
    tree: Tree | None = None
    uplink: Callable[[str], Chain] = lambda name: Chain.gilbert(0)
    perfect_links: bool = False
    rule: Any = "metropolis"
    gaps: bool = False
    first_step: int = 0
    _original: "Setting | None" = field(default=None, init=False, repr=False, compare=False)
    _designs: dict[object, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def traits(self) -> Trait:
        """The features of the model and the network that some estimators do not support."""
        several = Trait.SEVERAL if len(self.model.sensors) > 1 else NOTHING
        routed = Trait.TREE if self.tree and self.tree.height else NOTHING
        return self.model.traits | several | routed | (Trait.GAPS if self.gaps else NOTHING)

    def once(self, design: Callable[..., Design], *arguments: Hashable) -> Design:
        """Compute something once, and share it among all the estimators that use this setting.

        Args:
            design: A function or class, which is called as `design(setting, *arguments)`.
            *arguments: Its further arguments, which must be hashable.

        Returns:
            The result of the first such call. It is shared, so do not change it.
        """
        if self._original:
            return self._original.once(design, *arguments)
        key = (design, *arguments)
        if key not in self._designs:
            self._designs[key] = design(self, *arguments)
        result: Design = self._designs[key]
        return result

    def rejoining(self, step: int, prior: Estimate) -> "Setting":
        """Make the setting for an estimator that starts in the middle of a run.

        Args:
            step: The step at which it starts.
            prior: What it knows of the state at that step: x of shape (n,), P of shape (n, n).

        Returns:
            A copy with `first_step`, x0 and P0 replaced. It shares the results of `once`.
        """
        model = copy.copy(self.model)
        model.plant = copy.copy(model.plant)
        model.plant.x0, model.plant.P0 = prior
        setting = replace(self, model=model, first_step=step)
        object.__setattr__(setting, "_original", self)
        return setting

    def weight_matrix(self, rule: str | None = None) -> Matrix:
        """Get the consensus weights of the whole network.

        Args:
            rule: "metropolis" or "max-degree". The default is the setting's own `rule`.

        Returns:
            W of shape (N, N), where W[i, j] is the weight that sensor i gives to sensor j.

        Raises:
            ModelError: If the rule is unknown, or the setting's matrix does not suit the graph.
        """
        return self.once(_weight_matrix, rule)

    def weights(self, name: str, rule: str | None = None) -> Weights:
        """Get one sensor's consensus weights.

        Args:
            name: The sensor's id.
            rule: "metropolis" or "max-degree". The default is the setting's own `rule`.

        Returns:
            The sensor's row of `weight_matrix`.

        Raises:
            ModelError: If the rule is unknown, or the setting's matrix does not suit the graph.
        """
        rank = self.model.rank
        row = self.weight_matrix(rule)[rank[name]]
        return Weights({other: float(row[rank[other]]) for other in self.graph.senders[name]})

    def children(self, name: str) -> list[str]:
        """List the sensors that report directly to a participant.

        Args:
            name: A sensor's id, or "base" for the base station.

        Returns:
            Their ids. Without a tree, every sensor reports to the base station.
        """
        if self.tree is None:
            return list(self.model.sensors) if name == BASE else []
        return [self.tree.root] if name == BASE else self.tree.children[name]

    def below(self, name: str) -> list[str]:
        """List the sensors whose readings go into a sensor's reports.

        Args:
            name: The sensor's id.

        Returns:
            The ids of the sensor and of all its descendants in the tree.
        """
        return self.tree.below(name) if self.tree else [name]


def _weight_matrix(setting: Setting, rule: str | None) -> Matrix:
    return weight_matrix(setting.graph, setting.rule if rule is None else rule)
