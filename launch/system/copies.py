"""Which estimators share packets, and which get their own copy of the network.

Theory of operation
-------------------
A copy of the network has every link, the run's seed and the run's faults. Each participant runs a
separate `Node` or `Station` on each copy, and a packet never leaves its copy. So the estimators of
one copy get exactly the packets that they would get in a run without the others.

Sharing packets costs less, so estimators are separated only as far as the links require:

    Coupling.NONE    All of them share.
    Coupling.COUNT   Those that are known to send in the same slots share.
    Coupling.LOAD    Only base estimators with the same feed share, since their packets are equal.

Two kinds of run stay on one network under `Coupling.COUNT`, because a seed must keep giving their
released results. `_fit_one_network` names them.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from estimation import Setting
from estimation.feeds import FEEDS
from launch.system.registry import EstimatorSpec
from netem.coupling import Coupling
from nodes import Algorithm
from nodes.algorithms.dici import ReducedOrderDici
from nodes.algorithms.flooding import Flooding
from nodes.algorithms.ratio import RatioConsensus
from nodes.algorithms.reduced import ReducedOrder
from nodes.averaging import Averaging

Specs = Mapping[str, Sequence[EstimatorSpec]]  # by location
Layout = Sequence[Sequence[str]]  # for each copy, the keys of its estimators

_Groups = dict[str, list[EstimatorSpec]]  # by when or what they send

_ALWAYS = "at every opportunity"
# The `send` methods that never return None. Any other may skip a slot.
_SEND_ALWAYS = {
    Averaging.send,
    Flooding.send,
    RatioConsensus.send,
    ReducedOrder.send,
    ReducedOrderDici.send,
}
# The feeds that report in each step in which the sensor has a reading.
_SEND_WITH_READING = ("readings", "information", "unacknowledged")


@dataclass(frozen=True)
class NetworkCopy:
    """One copy of the network, and the estimators whose packets it carries."""

    number: int  # from 0. Its packets have this as their `network`.
    specs: Specs
    setting: Setting  # with the delays of this copy's packets

    @property
    def keys(self) -> list[str]:
        return [spec.key for specs in self.specs.values() for spec in specs]


@dataclass(frozen=True, kw_only=True)
class Sharing:
    """All that decides which estimators can share packets."""

    between_sensors: Coupling
    with_base: Coupling  # on the uplinks and the downlinks
    routed: bool  # whether feeds cross the links between sensors, as on a tree
    missing_readings: bool  # whether a sensor that is up may have no reading

    @property
    def of_feeds(self) -> Coupling:
        return max(self.with_base, self.between_sensors) if self.routed else self.with_base


def plan_copies(specs: Specs, sharing: Sharing) -> Layout:
    """Divide the estimators in `specs` among as few copies as `sharing` allows."""
    algorithms = _groups(specs["nodes"], sharing.between_sensors, sharing)
    feeds = _groups(specs["base"], sharing.of_feeds, sharing)
    if _fit_one_network(algorithms, feeds, sharing):
        return [[spec.key for spec in (*specs["nodes"], *specs["base"])]]
    return [[spec.key for spec in group] for group in (*algorithms.values(), *feeds.values())]


def interfering(specs: Specs, sharing: Sharing) -> list[EstimatorSpec]:
    """Those of `specs` that may affect one another if all are on one network."""
    if len(plan_copies(specs, sharing)) == 1:
        return []
    found: list[EstimatorSpec] = []
    for location, coupling in (("nodes", sharing.between_sensors), ("base", sharing.of_feeds)):
        if sharing.routed or len(_groups(specs[location], coupling, sharing)) > 1:
            found += specs[location]
    return found


def _groups(specs: Sequence[EstimatorSpec], coupling: Coupling, sharing: Sharing) -> _Groups:
    """Group the estimators of one location, whose packets cross links with this `coupling`."""
    if coupling == Coupling.NONE:
        return {_ALWAYS: list(specs)} if specs else {}
    groups: _Groups = defaultdict(list)
    silent = []
    for spec in specs:
        if coupling == Coupling.LOAD:
            groups[spec.channel].append(spec)
        elif _is_silent(spec):
            silent.append(spec)
        else:
            groups[_sending_pattern(spec, sharing)].append(spec)
    if silent:
        groups[next(iter(groups), _ALWAYS)] += silent
    return groups


def _is_silent(spec: EstimatorSpec) -> bool:
    if spec.location == "nodes":
        return spec.kind.send is Algorithm.send
    return bool(spec.kind.needs == "nothing")


def _sending_pattern(spec: EstimatorSpec, sharing: Sharing) -> str:
    """A name that two estimators have in common only if they send in the same slots."""
    if spec.location == "nodes":
        always = spec.kind.send in _SEND_ALWAYS
    elif spec.kind.needs in _SEND_WITH_READING:
        always = not sharing.missing_readings
    else:
        always = FEEDS[spec.kind.needs].cumulative
    return _ALWAYS if always else spec.channel


def _fit_one_network(algorithms: _Groups, feeds: _Groups, sharing: Sharing) -> bool:
    # The first exception: resent readings fill the steps in which a sensor has no reading.
    needs = {spec.kind.needs for group in feeds.values() for spec in group}
    only_readings = needs <= {"readings", "unacknowledged", "nothing"}
    one_feed = len(feeds) <= 1 or (only_readings and sharing.of_feeds == Coupling.COUNT)
    if len(algorithms) > 1 or not one_feed:
        return False
    if not (sharing.routed and algorithms and feeds):
        return True  # The two sides use different links.
    # The second exception: on a tree, feeds share with algorithms that send in every slot.
    return _ALWAYS in algorithms
