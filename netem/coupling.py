"""How far the fate of a packet depends on the other packets that a link carries."""

from collections.abc import Iterable
from enum import IntEnum

from netem.impairments.base import Impairment
from netem.impairments.delay import Delay
from netem.impairments.hidden import HiddenChain
from netem.impairments.trace import Trace
from netem.link import LinkModel


class Coupling(IntEnum):
    """What a packet's fate depends on. Each level includes the levels before it."""

    NONE = 0  # only the step in which it is sent
    COUNT = 1  # how many packets came before it, since each takes the next random draw
    LOAD = 2  # its size, and the packets that are queued ahead of it


def coupling_of(models: Iterable[LinkModel]) -> Coupling:
    """Return the strongest coupling on any of the links whose `models` are given."""
    strongest = Coupling.NONE
    for model in models:
        for keyword, impairment in model.impairments.items():
            if keyword in ("rate", "limit"):
                return Coupling.LOAD
            in_group = model.group is not None and keyword != "delivery"
            if not _depends_on_step_alone(impairment, in_group):
                strongest = Coupling.COUNT
    return strongest


def _depends_on_step_alone(impairment: Impairment, in_group: bool) -> bool:
    match impairment:
        case Delay():
            return impairment.jitter == 0
        case Trace():
            return in_group
        case HiddenChain():
            outcomes = set(impairment.losses)
            state_matters = len(outcomes) > 1 or impairment.step > 0
            return outcomes <= {0, 1} and (in_group or not state_matters)
    return False
